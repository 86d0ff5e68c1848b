# Overrides of config.yaml that take every kind of rule through in a few minutes, on reduced data.

results: results/quick
reduced: true
trials: [burgers, wave]
closures: {regimes: [eddy], fine: 64, coarse: 32, other_sizes: [], years: 4, time_step: 28800, seeds: 1, fine_runs: 1}

cases:
  spherical:
    source: {size: 96, frames: 160}
    defaults:
      frames: [0, 150]
      support: {longitude: 14, latitude: 8, time: 20}
      stride: {longitude: 4, latitude: 2, time: 6}
    fits:
      # At 96 longitudes the hyperviscosity, which no fit is offered as true, is much stronger.
      h: &coarse {target: {error: 5.0e-3}}
      u: *coarse
      v: *coarse
      h_raw: &raw {<<: *coarse, stride: {longitude: 4, latitude: 2, time: 6}}
      u_raw: *raw
      v_raw: *raw
      u_hyper: null
    forecasts:
      paper: {start: 149}
      raw: {start: 149}
    noise:
      paper: &few {levels: [0.1, 0.5, 1.0], draws: 2}
      raw: {levels: [0, 0.02], draws: 1, fits: [u_raw, v_raw], targets: {0: {error: 5.0e-3}, 0.02: {tpr: 1}}}

  barotropic:
    source: {size: 128, time_step: 0.0025, interval: 0.0625, frames: 100}
    defaults: {frames: [0, 80], stride: {x: 3, y: 3, time: 2}}
    fits:
      zeta: {support: {x: 14, y: 14, time: 14}}
      divergence: {support: {x: 24, y: 24, time: 14}}
    forecasts:
      paper: {start: 79}
    noise:
      paper: *few
      corrected: {levels: [0, 1, 2], draws: 2, levels_per_job: 4}
      correlated: {levels: [0.25], draws: 1}
    scales:
      zeta: [6, 14, 28]

  stratified: {enabled: false}
  stratified_surrogate:
    source: {size: 32, layers: 12, spin_up: 3, frames: 50}
    fits: {theta_3d: null}  # Twelve layers do not resolve the vertical.
    defaults: {frames: [0, 40], support: {x: 7, y: 7, time: 10}}
    forecasts:
      paper: {start: 39}
      flux: {start: 39}

  era5: {enabled: false}
  era5_sample:
    fits: {u_paper_blunt: null, v_paper_blunt: null, v_200: null, u_300: null, v_300: null}
    scales:
      u: [4, 8, 16]

  held_suarez:
    source: {layers: 16, time_step: 0.75, frames: 41}
    to_pressure: [100, 200, 300, 400, 500, 600, 700, 775, 850, 925]
    fits:
      model: {frames: [0, 32]}
    outlooks:
      free: {starts: [32], lead: 1d}
  weather:
    fits: {ground_early: null}
    outlooks:
      free: {starts: [0], beside: {mountains: null, drag: null, textbook: null}}
      held_out: null
  closure:
    source: {width: 0.15, thin: 1}

  burgers:
    noise:
      coverage: {levels: [0.2], draws: 40}
