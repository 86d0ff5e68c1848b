# Simulations and forecasts in PyQG, which comes built only for Python 3.10 and NumPy 1.
channels: [conda-forge]
dependencies:
  - python=3.10
  - pyqg=0.7.2
  - numpy=1.26.4
  - pyfftw
  - pip
  - pip:
      - cf-units==3.3.0
      - cftime==1.6.4
      - dask==2025.5.1
      - h5py==3.14.0
      - netCDF4==1.7.2
      - pandas==2.3.0
      - pyproj==3.7.1
      - scipy==1.15.3
      - tabulate==0.9.0
      - threadpoolctl==3.6.0
      - xarray==2025.6.1
