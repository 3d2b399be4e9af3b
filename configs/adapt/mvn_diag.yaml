defaults: [mvn_structured, _self_]

name: mvn_diag
structured: false
