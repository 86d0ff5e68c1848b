# Your own case. Copy this file, point it at your data, and run:  ./run case my-case.yaml
# The equations, figures and report.html appear in results/own/<case>/ and results/own/figures/.

cases:
  jet_level:
    label: ERA5 sample at the jet level
    # Paths and patterns start from this file. `./run quick` downloads this one.
    files: [../results/cache/era5-sample.nc]
    # names: {u: UWIND, time: tt}   # only for names that are not recognised
    # time_unit: hours              # only for a time axis without units
    defaults: {level: 225}          # shared by the fits below
    fits:
      u: {lhs: dt(u), library: momentum}
      T: {lhs: dt(T), library: transport, frames: [0, 7]}
    forecasts:
      T: {fits: [T]}                # from the last frame that the fit saw
    scales:
      u: [4, 8, 16]                 # refit with these radii in space
