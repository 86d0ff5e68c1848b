# Fits, forecasts, figures and tables. The versions are those of envs/requirements.txt.
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - pip:
      - aiohttp==3.14.5
      - Cartopy==0.26.0
      - cf-units==3.3.1
      - cfgrib==0.9.15.1
      - cftime==1.6.7
      - dask==2026.11.0
      - ducc0==0.42.0
      - eccodes==2.50.1
      - fsspec==2026.9.0
      - h5py==3.16.0
      - Jinja2==3.1.6
      - latex2mathml==3.81.1
      - matplotlib==3.11.2
      - netCDF4==1.7.6
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - pillow==13.0.0
      - pyproj==3.7.2
      - scipy==1.17.1
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - xarray==2026.9.0
      - zarr==3.1.6
