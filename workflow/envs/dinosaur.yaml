# The Held–Suarez climate in Dinosaur, and the benchmark of our forecast against it.
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - cf-units==3.3.1
      - cftime==1.6.7
      - dask==2026.11.0
      - dinosaur==1.5.1
      - ducc0==0.42.0
      - h5py==3.16.0
      - jax==0.10.2
      - jaxlib==0.10.2
      - netCDF4==1.7.6
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - pyproj==3.7.2
      - scipy==1.17.1
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - xarray==2026.9.0
      - zarr==3.1.6
