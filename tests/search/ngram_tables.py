"""A back-off model as plain tables, which tests read by the definition of the ARPA format."""


def tables_of(model):
    ngrams = model.ngrams(range(1, len(model.keys)))
    columns = model.costs[1:].tolist(), model.backoff_costs[1:].tolist()
    return [dict(zip(ngrams, column, strict=True)) for column in columns]


def sentence_cost(costs, backoff_costs, sentence):
    def cost(ngram):
        return (
            costs[ngram] if ngram in costs else backoff_costs.get(ngram[:-1], 0) + cost(ngram[1:])
        )

    words = ("<s>", *sentence, "</s>")
    return sum(cost(words[:stop]) for stop in range(2, len(words) + 1))
