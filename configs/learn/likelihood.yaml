defaults: [mpe, _self_]

criterion: likelihood
