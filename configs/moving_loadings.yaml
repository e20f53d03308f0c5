# Two factors whose loadings move with the time to fixing, and the ratchet and flexi caps that Hull prices with them in
# Options, Futures and Other Derivatives (Tables 33.2 to 33.5). The curve is a flat 5%, continuously compounded.
version: 1
market:
  curve: {flat_forward: 0.05127109637602404}
tenor: {period: 1Y, end: 11Y}
models:
  two_factors:
    type: lmm
    volatility:
      type: loadings
      loadings:
        - [0.1410, -0.0645]
        - [0.1952, -0.0670]
        - [0.1678, -0.0384]
        - [0.1711, -0.0196]
        - [0.1525, 0.0]
        - [0.1406, 0.0161]
        - [0.1265, 0.0289]
        - [0.1306, 0.0448]
        - [0.1236, 0.0565]
        - [0.1163, 0.0665]
products:
  ratchet: {type: ratchet_cap, strike: 0.05377109637602404, margin: 25bp, start: 1Y, end: 11Y, notional: 100}
  flexi: {type: flexi_cap, strike: 5%, exercises: 5, start: 1Y, end: 11Y, notional: 100}
