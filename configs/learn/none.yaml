criterion: null
