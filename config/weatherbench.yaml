# The weather experiment on WeatherBench 2's ERA5, read from its public store:  ./run case config/weatherbench.yaml
# It has been run only against an imitation of that store. Each job says how much it will read.
cases:
  weatherbench:
    label: ERA5 (WeatherBench 2)
    note: Six-hourly at 1.5°. Contains modified Copernicus Climate Change Service information.
    files:
      - gs://weatherbench2/datasets/era5/1959-2023_01_10-6h-240x121_equiangular_with_poles_conservative.zarr
    fits:
      model: {system: primitive, time: 2019-01-01/2019-01-30}
    outlooks:
      free: {model: model, time: 2020-01-01/2020-01-12, starts: [0, 8, 16, 24], lead: 5d}
