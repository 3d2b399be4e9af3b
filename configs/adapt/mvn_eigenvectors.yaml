# The method of Xiao et al. as they have it: E is learnt from clean speech alone.
defaults: [mvn_structured, _self_]

name: mvn_eigenvectors
refinements: 0
