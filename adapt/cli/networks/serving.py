"""`adapt serve`: from its settings to a running server."""

import logging

from filelock import FileLock, Timeout
from omegaconf import DictConfig

from adapt.api.model import load
from adapt.cli.networks.settings import decoding_of
from adapt.cli.objects import as_path, optional_path, plain
from adapt.errors import AdaptError, require_kind
from adapt.serve.app import application, listening_socket, server_of
from adapt.serve.service import Service
from adapt.settings import Limits

log = logging.getLogger(__name__)


def serve(config: DictConfig) -> None:
    require_kind(int, port=config.port)
    token = None if config.token in (None, "") else str(config.token)
    host, profiles = str(config.host), as_path(config.profiles)
    limits, decoding = Limits(**plain(config.limits)), decoding_of(config)
    with listening_socket(host, int(config.port), token) as listener:
        prior = optional_path(config.prior)
        model = load(str(config.source), device=config.device, dtype=config.dtype, prior=prior)
        try:
            only_server = FileLock(profiles / ".lock", timeout=0).acquire()
        except Timeout:
            raise AdaptError(f"another adapt serve is using {profiles}") from None
        with only_server:
            teacher = None if config.teacher is None else str(config.teacher)
            service = Service(model, profiles, limits, decoding, teacher)
            name = (
                "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
            )
            address = f"http://{name}:{listener.getsockname()[1]}"
            log.info("Speakers and their recordings are kept in %s", profiles.resolve())
            log.info("Open %s in a browser. For other apps, the address is %s/v1", address, address)
            server_of(application(service, token)).run([listener])
