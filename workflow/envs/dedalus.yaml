# Simulations and forecasts in Dedalus, which comes built, with MPI and FFTW.
channels: [conda-forge]
dependencies:
  - python=3.12
  - dedalus=3.0.5
  - mpich=4.3.2
  - numpy=2.4
  - scipy=1.17
  - xarray=2026.9.0
  - pip
  - pip:
      - cf-units==3.3.1
      - cftime==1.6.7
      - dask==2026.11.0
      - netCDF4==1.7.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - pyproj==3.7.2
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - zarr==3.1.6
