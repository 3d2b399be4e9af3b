defaults:
  - eigenvoice@second.eigenvoices
  - nmf@second.nmf
  - _self_

_target_: adapt.methods.Series
name: eigenvoice_nmf
first:
  _target_: adapt.methods.CommonTransform
second:
  _target_: adapt.methods.EigenvoiceNmf
  iterations: 3
