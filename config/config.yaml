# The paper-scale run. docs/configuration.md describes every key.
# Fits with `refine: false` use the paper's method exactly, with its own libraries and windows.

results: results/paper
cache: results/cache
downloads: {retries: 3, retry_seconds: 30, queue_seconds: 10800}

cases:
  spherical:
    label: Spherical
    note: Lengths are in Earth radii and times in hours. The fits named raw use only h, u and v.
    source: {kind: jet, size: 256, time_step: 0.16666666666666666, interval: 1, frames: 540}
    snapshot: zeta
    defaults:
      frames: [0, 360]
      max_latitude: 78.5  # eight rows off each pole
      periodic: []
      support: {longitude: 30, latitude: 14, time: 35}
      stride: {longitude: 10, latitude: 10, time: 14}
      refine: false
    fits:
      # The paper's fits, on operators that the simulator measured. v points north here, south there.
      h:
        lhs: dt(h)
        terms: ["1"]
        product:
          operators: &plain_derivatives [identity, dlon, dlonlon, dlat, dlatlat]
          functions: [h, u, v, h^2, h*u, h*v, u^2, u*v, v^2, div_u, div_hu, hyper_h]
        truth: {div_hu: -1, div_u: &minus_depth -0.001569558106610665}
        target: &measured_target {tpr: 1, error: 1.0e-3}
      u:
        lhs: dt(u)
        terms: ["1"]
        product:
          operators: *plain_derivatives
          functions: [u, u^2, v, v^2, advect_u, fv, grad_h_x, hyper_u]
        truth: {advect_u: -1, fv: 1, grad_h_x: &minus_gravity -19.947173947846725}
        target: *measured_target
      v:
        lhs: dt(v)
        terms: ["1"]
        product:
          operators: *plain_derivatives
          functions: [u, u^2, v, v^2, advect_v, fu, grad_h_y, hyper_v]
        truth: {advect_v: -1, fu: -1, grad_h_y: *minus_gravity}
        target: *measured_target
      # From h, u and v alone, with the same support, and windows all the way round the globe.
      h_raw: &raw
        lhs: dt(h)
        library: transport
        terms: [flux(h), f*v, f*h, beta*u, lap(u), lap(v)]
        truth: {flux(h): -1, div: *minus_depth}
        target: {tpr: 1, error: 2.0e-3}
        periodic: [longitude]
        stride: {longitude: 10, latitude: 5, time: 10}
        refine: true
      u_raw: &raw_wind
        <<: *raw
        lhs: dt(u)
        library: momentum
        terms: [h, h^2, h*u, h*v, f*h, dx(h^2), dy(h^2), lap(h), beta*u, beta*v]
        truth: {advect(u): -1, f*v: 1, dx(h): *minus_gravity}
      v_raw:
        <<: *raw_wind
        lhs: dt(v)
        truth: {advect(v): -1, f*u: -1, dy(h): *minus_gravity}
      # The same, offered the simulation's hyperviscosity too.
      u_hyper:
        <<: *raw_wind
        terms: [h, h^2, h*u, h*v, f*h, dx(h^2), dy(h^2), lap(h), beta*u, beta*v, lap(lap(u))]
        target: null
    forecasts:
      paper: {fits: [h, u, v], integrator: dedalus, start: 359, control: true, area_weighted: false}
      raw: {fits: [h_raw, u_raw, v_raw], integrator: dedalus, start: 359}
    noise:
      paper:
        fits: [h]
        methods: [plain]
        levels: &paper_levels [
          0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2, 0.225, 0.25, 0.275, 0.3, 0.325, 0.35,
          0.375, 0.4, 0.425, 0.45, 0.475, 0.5, 0.525, 0.55, 0.575, 0.6, 0.625, 0.65, 0.675, 0.7,
          0.725, 0.75, 0.775, 0.8, 0.825, 0.85, 0.875, 0.9, 0.925, 0.95, 0.975, 1.0]
      raw:
        fits: [h_raw, u_raw, v_raw]
        methods: &each_effect [plain, refined, correction_alone, corrected]
        levels: [0, 0.1, 0.25]
        draws: 5
        levels_per_job: 1
        targets: {0: {tpr: 1, error: 2.0e-3}, 0.1: {tpr: 0.9, error: 0.02}}

  barotropic:
    label: Barotropic
    source: {kind: barotropic, size: 256, time_step: 0.001, interval: 0.125, frames: 240, seed: 0}
    defaults:
      frames: [0, 160]
      stride: {x: 5, y: 5, time: 3}
      refine: false
    fits:
      zeta:
        headline: two-dimensional turbulence, by the paper's method.
        lhs: dt(zeta)
        library: standard
        exclude: [dx(u), dy(u), dx(v), dy(v), dx(zeta*u), dy(zeta*v), advect(zeta)]
        support: {x: 20, y: 20, time: 20}
        truth: {flux(zeta): -1}
        target: {tpr: 1, error: 2.6e-3}
      divergence:
        lhs: dx(u)
        terms: ["1"]
        product:
          operators: [identity, dx, dxx, dy, dyy, dt]
          functions: [u, v, u^2, u*v, v^2]
        support: {x: 38, y: 35, time: 20}
        truth: {dy(v): -1}
        target: {tpr: 1, error: 1.0e-10}
    forecasts:
      paper: {fits: [zeta], integrator: pyqg, start: 159, control: true}
    noise:
      paper: {fits: [zeta], methods: [plain], levels: *paper_levels}
      corrected:
        fits: [zeta]
        methods: *each_effect
        levels: [0, 0.25, 0.5, 1, 1.5, 2, 4]
        levels_per_job: 2
        targets: {0: {tpr: 1, error: 2.6e-3}, 1: {error: 0.02}, 2: {tpr: 0.95}}
      correlated:
        {fits: [zeta], methods: *each_effect, levels: [0.1, 0.25, 0.5], draws: 3, correlation: 1, targets: {0.25: {error: 0.05}}}
    scales:
      zeta: [4, 6, 9, 14, 20, 30, 45]

  stratified: &stratified
    label: Stratified (JHTDB)
    source: {kind: jhtdb, size: 62, tile: 31, height: 1, frames: 100}
    defaults:
      frames: [0, 67]
      support: {x: 11, y: 10, time: 15}
      stride: 1
      refine: false
    fits: &slice_fits
      # The published fit merged u_x + v_y into one column, where the flux was meant.
      theta:
        lhs: dt(theta)
        library: standard
        terms: [dx(u) + dy(v)]
        exclude: [dx(u), dy(v), flux(theta), advect(theta)]
      theta_flux:
        lhs: dt(theta)
        library: standard
        exclude: [dx(theta*u), dy(theta*v), advect(theta)]
        baseline: theta
    forecasts:
      paper: {fits: [theta], start: 66, periodic: []}
      flux: {fits: [theta_flux], start: 66, periodic: []}

  stratified_surrogate:
    <<: *stratified
    label: Stratified surrogate
    note: >-
      The surrogate is a horizontal slice through a small 3D Boussinesq flow in Dedalus,
      far smoother than the paper's large-eddy simulation.
    stands_in_for: stratified
    fits:
      <<: *slice_fits
      # Our selection on the slice, and then on the nine levels around it.
      theta_slice: {lhs: dt(theta), library: standard, refine: true, baseline: theta}
      theta_3d:
        lhs: dt(theta_3d)
        terms: ["1"]
        product:
          operators: [identity, dx, dy, dz, dxx, dyy, dzz]
          functions: [theta_3d, u_3d, v_3d, w_3d, theta_3d^2, theta_3d*u_3d, theta_3d*v_3d, theta_3d*w_3d, u_3d*w_3d]
        stride: {x: 2, y: 2, time: 3}
        refine: true
        truth:
          {dx(theta_3d*u_3d): -1, dy(theta_3d*v_3d): -1, dz(theta_3d*w_3d): -1,
           dxx(theta_3d): 0.08, dyy(theta_3d): 0.08, dzz(theta_3d): 0.08}
        target: {tpr: 1, error: 0.05}
    source:
      {kind: boundary_layer, size: 64, layers: 32, time_step: 0.075, interval: 0.075, spin_up: 12, frames: 100, seed: 0}

  era5:
    label: ERA5 (CDS)
    source: {kind: cds, days: [2024-07-25, 2024-07-26, 2024-07-27, 2024-07-28], levels: [175, 200, 225], thin: 2}
    snapshot: u
    defaults: {level: 200}
    fits:
      pv_paper: &era5_paper
        lhs: dt(pv)
        terms: ["1", flux(pv) - pv*div]
        product:
          operators: &first_derivatives [identity, dlon, dlat]
          functions:
            [pv, u/(radius*cos(lat)), pv*u/(radius*cos(lat)), v, pv*v, tan(lat)*pv*v/radius, omega, pv*omega, pv*div]
        periodic: []
        support: {longitude: 25, latitude: 25, time: 9}
        stride: {longitude: 28, latitude: 28, time: 3}
        refine: false
      u_paper: &era5_u_paper
        <<: *era5_paper
        lhs: dt(u)
        terms: ["1", flux(u) - u*div]
        product:
          operators: *first_derivatives
          functions:
            [u, u/(radius*cos(lat)), u^2/(radius*cos(lat)), v, omega, u*v, tan(lat)*u*v/radius, u*omega, u*div, v*div, Phi]
      v_paper: &era5_v_paper
        <<: *era5_u_paper
        lhs: dt(v)
        terms: ["1", flux(v) - v*div]
      # Presets with automatic windows. `truth` is what the primitive equations say.
      u: &era5_u
        lhs: dt(u)
        library: momentum
        truth: {advect(u): -1, f*v: 1, dx(Phi): -1, omega*dp(u): -1}
        target: {tpr: 1, error: 0.1, heldout_r2: 0.93}
        baseline: u_paper
      v: &era5_v
        <<: *era5_u
        lhs: dt(v)
        truth: {advect(v): -1, f*u: -1, dy(Phi): -1, omega*dp(v): -1}
        baseline: v_paper
      zeta: &era5_zeta {lhs: dt(zeta), library: vorticity}
      pv: &era5_pv {lhs: dt(pv), library: transport, baseline: pv_paper}
      T: &era5_T {lhs: dt(T), library: transport}
    scales:
      u: [4, 8, 12, 18, 25, 36, 50, 72]

  era5_sample:
    label: ERA5 sample
    note: >-
      The sample is real ERA5, but ten hours of 5 January 2019 at 2°, fitted at 225 hPa; the paper used four
      days of July 2024 at 0.5° and 200 hPa. It comes from the pycontrails distribution, and contains modified
      Copernicus Climate Change Service information.
    stands_in_for: era5
    enabled: true
    source: {kind: era5_sample}
    snapshot: u
    defaults: {level: 225}
    fits:
      model:
        headline: ten hours of real weather give five equations.
        system: primitive
        level: all
      # The paper's windows span 25°, which is 13 points here. Its rule for the degree gives 20 and 28.
      pv_paper:
        <<:
          - &sample_windows
            support: {longitude: 6, latitude: 6, time: 4}
            stride: {longitude: 3, latitude: 3, time: 1}
            degree: {longitude: 20, latitude: 20, time: 28}
          - *era5_paper
      u_paper: &sample_u_paper {<<: [*sample_windows, *era5_u_paper]}
      v_paper: &sample_v_paper {<<: [*sample_windows, *era5_v_paper]}
      u: *era5_u
      v: *era5_v
      zeta: *era5_zeta
      pv: *era5_pv
      T: *era5_T
      # The paper's libraries under the blunter bump that we would choose.
      u_paper_blunt: {<<: *sample_u_paper, degree: 4}
      v_paper_blunt: {<<: *sample_v_paper, degree: 4}
      # The other two levels, where dp is one-sided. The paper's is 200 hPa.
      u_200: &outer_u {<<: *era5_u, level: 200, target: null, baseline: null}
      v_200: &outer_v {<<: *era5_v, level: 200, target: null, baseline: null}
      u_300: {<<: *outer_u, level: 300}
      v_300: {<<: *outer_v, level: 300}
      # Seven hours, which leaves three for the forecasts.
      pv_early: {lhs: dt(pv), library: transport, frames: [0, 7]}
    forecasts:
      pv: {fits: [pv_early]}
    scales:
      u: [3, 4, 6, 8, 12, 16, 22]

  held_suarez: &held_suarez
    label: Held–Suarez
    note: >-
      A dry atmosphere in Dinosaur, a GCM by other authors, saved on its own sigma levels from 20 days after a
      start with unstable jets. The fit sees the first eight days of that record.
    source: &held_suarez_source
      {kind: held_suarez, size: 96, layers: 32, time_step: 0.5, interval: 3, spin_up: 480, frames: 129, seed: 0}
    to_pressure: [50, 100, 150, 200, 250, 300, 350, 400, 450, 500, 550, 600, 650, 700, 750, 800, 850, 900, 950]
    fits:
      model:
        headline: a general circulation model, read back from its output. Each c(p) is a profile.
        system: primitive
        frames: [0, 64]
    outlooks:
      free:
        model: model
        starts: [64, 84, 104]
        lead: 3d
        true_equations: held-suarez.json
        without_physics: true
        targets: {V500: {24: 0.25, 72: 0.45}}

  # Two more climates, which differ from that one in their start, their layers and their forcing. The target
  # `climates` runs them.
  held_suarez_day_50:
    <<: *held_suarez
    enabled: false
    label: Held–Suarez, stronger forcing
    note: The same GCM with 16 layers, from day 50, with drag and relaxation half as strong again.
    source: {<<: *held_suarez_source, layers: 16, spin_up: 1200, seed: 1, forcing: 1.5}
    outlooks: &later_outlook
      free: {model: model, starts: [64, 84, 104], lead: 3d, targets: {V500: {24: 0.32, 72: 0.45}}}
  held_suarez_day_60:
    <<: *held_suarez
    enabled: false
    label: Held–Suarez, day 60
    note: The same GCM with 24 layers, from day 60.
    source: {<<: *held_suarez_source, layers: 24, spin_up: 1440, seed: 2}
    outlooks: *later_outlook

  weather:
    label: January 2022 (NCEP daily means)
    note: >-
      The dynamics come from ten hours of ERA5 in 2019, at 200 to 300 hPa. The starts and the truth are daily means
      of the NCEP/NCAR Reanalysis 1, provided by NOAA PSL. Means change less than instants, for persistence too.
      The drag is learned on the five days that are also scored. The set held_out learns it on the first three,
      and is scored on the last two.
    source: {kind: ncep}
    snapshot: v
    fits:
      ground: &ground {system: primitive, builds_on: era5_sample/model, firm_only: true}
      ground_early: {<<: *ground, frames: [0, 3], support: {time: 1}}
    outlooks:
      free:
        model: ground
        mountains: true
        label: mountains and drag
        starts: [0, 1, 2, 3]
        lead: 2d
        beside:
          flat: {model: era5_sample/model, mountains: false, label: "flat, no drag"}
          mountains: {model: era5_sample/model, label: "mountains, no drag"}
          drag: {mountains: false, label: "flat, with drag"}
          textbook: {equations: primitive-with-drag.json, label: "true equations, mountains, Held–Suarez drag"}
        targets: {V500: {24: 0.49, 48: 0.54}, Z500: {24: 0.52, 48: 0.52}, T850: {24: 0.8, 48: 0.88}}
        pooled_targets: true
      held_out:
        model: ground_early
        mountains: true
        label: drag from days 1 to 3
        starts: [2, 3]
        lead: 2d
        beside:
          all_days: {model: ground, label: drag from all five days}
          mountains: {model: era5_sample/model, label: no drag}

  closure:
    label: Coarse-grained barotropic
    note: >-
      The resolved advection is on the left-hand side, so only the subgrid forcing is fitted. For a Gaussian
      filter of standard deviation σ, theory gives the gradient model with coefficient −σ².
    source: {kind: coarse_grained, of: barotropic, width: 0.1, thin: 2}
    fits:
      forcing:
        lhs: dt(zeta) + flux(zeta)
        library: standard
        terms:
          - dx(dx(u)*dx(zeta) + dy(u)*dy(zeta)) + dy(dx(v)*dx(zeta) + dy(v)*dy(zeta))
          - lap(zeta)
          - lap(lap(zeta))
          - dx(zeta^2*dx(zeta)) + dy(zeta^2*dy(zeta))
          - dx(zeta)^2 + dy(zeta)^2
        periodic: [x, y]

  burgers:
    label: Burgers waves
    note: An exact solution, cheap enough to test the error bars on hundreds of noise draws.
    source: {kind: burgers, size: 256, interval: 0.02, frames: 200}
    fits:
      u:
        lhs: dt(u)
        truth: {dx(u^2): -0.5, dxx(u): 0.1}
        target: {tpr: 1}
    noise:
      coverage:
        fits: [u]
        methods: *each_effect
        levels: [0.02, 0.05, 0.1, 0.2]
        levels_per_job: 1
        draws: 200
        targets: {0.02: &nominal {coverage: [0.9, 0.99]}, 0.05: *nominal, 0.1: *nominal, 0.2: *nominal}
