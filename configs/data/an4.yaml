defaults: [kaldi, _self_]

_target_: adapt.data.An4
name: an4
url: https://dldata-public.s3.us-east-2.amazonaws.com/an4_sphere.tar.gz
sha256: a0525579493735d32b60fb6fa5975dd0eaacde087b0a4eeb7f13b7ef33077b12
dev_fold: null  # 0 to 4: hold a fifth of the training speakers out, as the split `dev`
tuned:
  states: 400
  gaussians: 2500
  lm_weight: 14
  beam: 20
