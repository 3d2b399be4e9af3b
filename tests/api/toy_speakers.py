"""Enrolment of random networks on noise, in which the checks would find no speech."""

from dataclasses import replace

from tests.networks import noise_of

TEXTS = "A CAB", "BAD", "A DAB", "CAD"


def speech(first=0, count=4):
    return [((noise_of(1, n), 16000), TEXTS[n % 4]) for n in range(first, first + count)]


def enrolled(model, recordings, **options):
    method = replace(model._network.defaults.tuning, epochs=2, learning_rate=0.05)
    return model.enroll(
        recordings, **{"method": method, "verify": False, "language": "en"} | options
    )


def heard(model, profile, seeds=(7, 8), **options):
    audio = [(noise_of(1, seed), 16000) for seed in seeds]
    return [
        transcript.text
        for transcript in model.transcribe(audio, profile=profile, guard=False, **options)
    ]


def weights(profile):
    return profile._latest.weights.changes.named_tensors()
