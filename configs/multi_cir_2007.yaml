# Belomestny, Mathew and Schoenmakers's fit to the caplet smiles of 14 August 2007, with their vol shape, and the two
# variants that they define. The paper prints no curve: a flat 4.5% is assumed. Prices are in bp.
version: 1
market:
  curve: {flat_forward: 4.5%}
  caplets: {file: ../market_data/2007-08-14/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 6M, end: 9.5Y}
models:
  plain: &lmm
    type: lmm
    volatility: {type: abcd, a: 0.42, b: 0.32, c: 0.07, d: 0.58}
    correlation: {type: schoenmakers_coffey, long_term: 0.23, eta: 1.42}
    calibrate: {to: [caplets]}
  one_share: &smile
    <<: *lmm
    smile: {type: multi_cir}
    calibrate: {to: [caplets], strike: smile, errors: relative}
  share_by_forward: {<<: *smile, smile: {type: multi_cir, r_by_forward: true}}
  two_variances: {<<: *smile, smile: {type: multi_cir, factors: 2}}
products:
  floor: {type: floor, end: 9.5Y, strike: 3%, notional: 10_000}
validation:
  accepted:
    - test: stress
      subject: rates up
      models: [share_by_forward]
      reason: The 3% strike of the first caplet is then so far from the money that its formula gives no vol.
