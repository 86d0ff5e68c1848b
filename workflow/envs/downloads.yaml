# The clients of the Climate Data Store and of JHTDB.
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - cdsapi==0.7.7
      - cf-units==3.3.1
      - cftime==1.6.7
      - dask==2026.11.0
      - ecmwf-datastores-client==0.5.3
      - givernylocal==3.6.4
      - h5py==3.16.0
      - netCDF4==1.7.6
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - pyproj==3.7.2
      - requests==2.34.2
      - scipy==1.17.1
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - xarray==2026.9.0
      - zarr==3.1.6
