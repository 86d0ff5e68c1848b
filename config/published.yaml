# Every published number that the workflow compares with. Minor, Messenger, Dukic and Bortz,
# "Learning Physically Interpretable Atmospheric Models from Data with WSINDy", arXiv:2501.00738.
# Keys are the names of our cases, fits, forecasts and sweeps. Percentages are stored as fractions.
# The noise curves, the timescales and the windows of the divergence fit come from the authors' notebooks.

spherical:
  grid: [256, 112, 360]
  fits:
    h:
      {table: 1, r2: 1.0, loss: 0.04, error: 8.1e-4, tpr: 1, terms: 61, windows: 3780, seconds: 137,
       equation: "h_t = -div(h u) - 1.57e-3 div(u)"}
    u:
      {table: 1, r2: 1.0, loss: 0.09, error: 8.3e-4, tpr: 1, terms: 41, windows: 3780,
       equation: "u_t = -(u.grad)u - f v - 19.96 grad(h)_1, with v southward"}
    v:
      {table: 1, r2: 1.0, loss: 0.08, error: 2.3e-4, tpr: 1, terms: 41, windows: 3780,
       equation: "v_t = -(u.grad)v + f u - 19.94 grad(h)_2, with v southward"}
  forecasts:
    paper: {rmse: 1.0e-4, r2: 1.0, tolerance_time: null, final_error: 2.0e-4, timescale: 23.4}
  noise:
    paper: {error: {1.0: 0.009}}

barotropic:
  grid: [256, 256, 160]
  fits:
    zeta:
      {table: 1, r2: 1.0, loss: 0.03, error: 2.6e-3, tpr: 1, terms: 41, windows: 77440, seconds: 77,
       equation: "zeta_t = -div(zeta u)"}
    divergence:
      {table: 1, r2: 1.0, loss: 0.03, error: 3.0e-12, tpr: 1, terms: 30, windows: 54720, equation: "u_x = -v_y"}
  forecasts:
    paper: {rmse: 0.207, r2: 0.957, tolerance_time: 1.39, final_error: 0.345, timescale: 1.79,
            not_comparable: {timescale: another random flow}}
  noise:
    paper: {error: {0.1: 0.002, 0.25: 0.006, 0.5: 0.037, 0.75: 0.097, 1.0: 0.195}, exact_up_to: 0.825}
  # The mean E∞ by noise level of the trials that the authors publish in MathBioCU/WSINDy4Atmos.
  trials: {0: 0.0037, 0.1: 0.002, 0.15: 0.0005, 0.25: 0.006, 0.5: 0.037}

stratified:
  grid: [62, 62, 67]
  fits:
    theta:
      {table: 1, r2: 0.949, loss: 0.18, terms: 45, windows: 62160, seconds: "< 1",
       equation: "theta_t = -2.80 (theta^2)_x - 2.53 (theta^2)_y - 3.11 theta_y"}
  forecasts:
    paper: {rmse: 0.136, r2: 0.465, tolerance_time: 0.02, final_error: 0.121}

era5:
  grid: [720, 341, 96]
  fits:
    pv_paper:
      {table: 2, r2: 0.744, loss: 0.18, terms: 29, windows: 6864, seconds: 126,
       equation: "pv_t = -0.70 (u.grad)pv + 0.29 Omega omega pv"}
    u_paper:
      table: 2
      r2: 0.232
      loss: 0.64
      equation: >-
        u_t = -0.06 (u.grad)u - 0.04 u div(u) + 0.41 tan(lat) u v/a - (1.56 d/dlon + 0.26 d/dlat)(u/(a cos(lat)))
        - 0.07 d/dlon(u^2/(a cos(lat)))
    v_paper: {table: 2, r2: 0.307, loss: 0.36, equation: "v_t = -0.21 (u.grad)v + 2.37 u/(a cos(lat))"}

# The rivals of the closure benchmark, as terms of the tendency of q. A pair is for the upper and lower layer.
# Ross, Li, Perezhogin, Fernandez-Granda and Zanna (2023), doi:10.1029/2022MS003258, and PyQG's defaults.
closures:
  smagorinsky:  # 2 × 0.15²
    ? delta^2*(dx(dx(sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dy(u) + dx(v))^2)*(dy(u) + dx(v))/2))
      - dy(dy(sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dy(u) + dx(v))^2)*(dy(u) + dx(v))/2))
      + dx(dy(sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dy(u) + dx(v))^2)*(dy(v) - dx(u)))))
    : 0.045
  zanna_bolton:
    ? dx(dx(zeta*(dx(u) - dy(v)))) - dy(dy(zeta*(dx(u) - dy(v)))) + 2*dx(dy(zeta*(dx(v) + dy(u))))
    : -46761284
  backscatter:  # 0.007 and 1.2 × 0.007
    ? delta^4*lap(lap(lap(psi))*sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dy(u) + dx(v))^2))
    : -0.007
    ? delta^4*lap(lap(psi))/volume_mean(psi*lap(lap(psi)))
      *volume_mean(psi*lap(lap(lap(psi))*sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dy(u) + dx(v))^2)))
    : 0.0084
  symbolic:
    lap(advect(q) + Ubg*dx(q)): [1.4077e+7, 5.1965e+6]
    lap(lap(advect(q) + Ubg*dx(q))): [1.9301e+15, 7.0314e+14]
    lap(lap(lap(advect(q) + Ubg*dx(q)))): [2.3311e+22, 1.1301e+11]
    lap(lap(q)): [1.1828e+9, 8.6543e+8]
    lap(lap(lap(q))): [1.1411e+17, 7.4966e+16]
    ? advect(advect(lap(dx(v))) + Ubg*dx(lap(dx(v)))) + Ubg*dx(advect(lap(dx(v))) + Ubg*dx(lap(dx(v))))
    : [-6.7029e+10, -8.3009e+11]
    ? advect(advect(lap(dy(u))) + Ubg*dx(lap(dy(u)))) + Ubg*dx(advect(lap(dy(u))) + Ubg*dx(lap(dy(u))))
    : [8.9902e+10, 9.7901e+11]
