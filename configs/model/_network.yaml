# What the pretrained networks share.
prior: null  # start from the mean voice that adapt=mean_voice wrote there
language: null  # such as en; otherwise that of the corpus, or else it is detected
verify: true  # whether enrolment leaves out silence, and transcripts that do not fit their audio
verdict: true  # whether it tests itself, and drops a harmful result; false measures the bare method
