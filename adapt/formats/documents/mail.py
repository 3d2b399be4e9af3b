"""What the senders of some mail wrote themselves."""

import mailbox
from collections.abc import Iterator
from contextlib import closing
from email import message_from_bytes, policy
from email.message import EmailMessage
from functools import cache
from pathlib import Path

from mailparser_reply import EmailReplyParser
from mailparser_reply.constants import MAIL_LANGUAGES

from adapt.errors import warn_of_failures
from adapt.formats.documents.markup import html_lines
from adapt.formats.documents.plain import paragraphs_in
from adapt.progress import advance


def is_maildir(folder: Path) -> bool:
    return (folder / "cur").is_dir() and (folder / "new").is_dir()


def mailbox_paragraphs(path: Path) -> Iterator[str]:
    """Of an mbox file or a Maildir. A message that cannot be read is named."""
    failures = {}
    box = mailbox.Maildir(path, create=False) if path.is_dir() else mailbox.mbox(path, create=False)
    with closing(box):
        for number, key in enumerate(sorted(box.keys()), 1):
            advance()
            try:
                yield from message_paragraphs(box.get_bytes(key))
            except (LookupError, ValueError) as error:
                failures[f"message {number} of {path}"] = str(error)
    warn_of_failures("Left out", failures)


def message_paragraphs(content: bytes) -> list[str]:
    """The subject and the body, without a signature, attachments or the mail that it answers."""
    message = message_from_bytes(content, EmailMessage, policy=policy.default)
    subject = [] if "In-Reply-To" in message else [str(message.get("Subject", ""))]
    if (body := message.get_body(("plain", "html"))) is None:
        return subject
    text = body.get_content().replace("\r\n", "\n")
    text = "\n".join(html_lines(text)) if body.get_content_subtype() == "html" else text
    lines = []
    for reply in _reply_parser().read(text.partition("\n-- \n")[0]).replies:
        written = reply.content.removeprefix(reply.headers).strip()
        # Under a quotation's heading, only answers between marked lines are the sender's.
        if reply.headers and not written.startswith(">"):
            break
        lines += [*written.partition("\n--\n")[0].split("\n"), ""]
    return subject + paragraphs_in(lines)


@cache
def _reply_parser() -> EmailReplyParser:
    return EmailReplyParser(languages=list(MAIL_LANGUAGES))
