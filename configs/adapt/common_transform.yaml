_target_: adapt.methods.CommonTransform
name: common_transform
