_target_: adapt.cli.gmm_models.KaldiGmm
name: kaldi
folder: ???  # an experiment's, such as exp/tri3b
graph: null  # a folder with HCLG.fst, if `folder` has several or none; data.lm builds a new graph
mfcc: null  # mfcc.conf, if it is neither in `folder` nor in the recipe's conf
speaker_adaptive: true  # whether RDLT gets CMLLR before it
