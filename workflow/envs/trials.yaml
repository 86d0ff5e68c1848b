# The solvers of the known equations, and the baselines that the trials compare with.
channels: [conda-forge]
dependencies:
  - python=3.11
  - git
  - pip
  - pip:
      - cf-units==3.3.1
      - cftime==1.6.7
      - dask==2026.11.0
      - exponax==0.2.0
      - h5py==3.16.0
      - jax==0.10.2
      - jaxlib==0.10.2
      - netCDF4==1.7.6
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - py-pde==0.59.0
      - pyproj==3.7.2
      - pysindy==2.1.0
      - scipy==1.17.1
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - xarray==2026.9.0
      - zarr==3.1.6
