"""The same prose from every kind of document, as its own library or program writes it."""

import mailbox
import os
from email.message import EmailMessage

import docx
import pypdf
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

from adapt.errors import AdaptError
from adapt.formats.documents.reading import documents_in, read_paragraphs

PROSE = ["Ask Zoë about the Kubernetes cluster.", "It runs on the naïve scheduler."]
FIRST, SECOND = PROSE
TEXTS = {
    "plain.txt": f"Ask Zoë about the\nKubernetes cluster.\n> quoted\n{SECOND} ann@example.org\n",
    "no-ending": f"{FIRST}\n\n{SECOND} https://example.org/a /usr/bin/env www.example.de",
    "rich.txt": r"{\rtf1\ansi Ask Zo\'eb about the {\b Kubernetes} cluster.\par "
    r"It runs on the na\'efve scheduler.}",
    "notes.md": "---\ntitle: hidden\n---\n"
    "# Ask *Zoë*\f\x1b[1mabout\x1b[0m the [Kubernetes](http://a.b) cluster.\n"
    f"```\nprint(code)\n```\n> quoted\n\n    indented code\n\n- {SECOND} `inline` <!-- note -->\n",
    "page.HTML": "<?xml version='1.0' encoding='UTF-8'?><html><head><title>no</title></head><nav>"
    "menu</nav><script>no()</script><p>Ask Zo&euml; about<br>the <b>Kuber</b>ne&shy;tes\ncluster."
    f"<pre>code</pre><table><td>{SECOND}<style>p {{}}</style></td></table>",
}


def read(path):
    return list(read_paragraphs(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_and_markup(tmp_path, name, encoding, newline):
    (path := tmp_path / name).write_text(TEXTS[name], encoding, newline=newline)
    assert read(path) == PROSE


def test_word(tmp_path):
    document = docx.Document()
    paragraph = document.add_paragraph("Ask Zoë about the Kuber")
    paragraph.add_run("netes cluster.").bold = True
    document.add_paragraph("Someone else's words.", style="Quote")
    document.add_table(1, 1).cell(0, 0).text = SECOND
    document.save(tmp_path / "letter.docx")
    assert read(tmp_path / "letter.docx") == PROSE


def write_pdf(path, text):
    (figure := Figure()).text(0.1, 0.5, text)
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(path)
    return path


def test_pdf(tmp_path):
    path = write_pdf(tmp_path / "paper.pdf", f"{FIRST}\nIt runs on the naïve sched-\nuler.")
    assert read(path) == [" ".join(PROSE)]


def mail(body, subtype="plain"):
    message = EmailMessage()
    message["From"], message["In-Reply-To"] = "Ann <ann@example.org>", "<1@example.org>"
    message.set_content(body, subtype, "iso-8859-1", "quoted-printable")
    message.add_attachment("An attachment.", filename="a.txt")
    return message


HEADING = "On Mon, 3 May 2021 at 10:00, Bob <bob@example.org> wrote:"
OUTLOOK = "Von: Bob <bob@example.org>\nGesendet: Montag\nAn: Ann\nBetreff: Frage"


@pytest.mark.parametrize(
    "message",
    [
        mail(f"{FIRST}\n\n{SECOND}\n\n{HEADING}\n> Old words.\n>\n> More.\n"),
        mail(f"{HEADING}\n> Who?\n\n{FIRST}\n\n> Where?\n{SECOND}\n-- \nAnn, Head of Clusters\n"),
        mail(f"{FIRST}\n\n{SECOND}\n\n{OUTLOOK}\n\nAlte Worte.\n"),
        mail(
            f"<div>{FIRST}</div><div>{SECOND}</div><div>{HEADING.replace('<', '&lt;')}</div>"
            "<blockquote>Old words.</blockquote>",
            "html",
        ),
    ],
)
def test_a_mail_has_only_its_senders_words(tmp_path, message):
    (path := tmp_path / "one.eml").write_bytes(message.as_bytes())
    assert read(path) == PROSE


@pytest.mark.parametrize(("kind", "name"), [("mbox", "a.mbox"), ("mbox", "Sent"), ("Maildir", "m")])
def test_a_mailbox_is_one_document_and_a_bad_message_costs_no_other(tmp_path, caplog, kind, name):
    box = getattr(mailbox, kind)(tmp_path / name)
    for message in (mail(FIRST), b"Content-Type: text/plain; charset=nothing\n\nx", mail(SECOND)):
        box.add(message)
    box.close()
    (path,) = documents_in(tmp_path)
    assert sorted(read(path)) == PROSE
    assert f"of {path}: unknown encoding" in caplog.text


def test_folders_are_read_in_order_without_hidden_files_and_circles(tmp_path):
    for name in ("b.txt", "a/z.md", ".git/config", "~$letter.docx", ".DS_Store"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "a" / "up").symlink_to(tmp_path)
    assert list(documents_in(tmp_path)) == [tmp_path / "a" / "z.md", tmp_path / "b.txt"]


def test_what_cannot_be_read_says_why(tmp_path):
    locked = pypdf.PdfWriter(write_pdf(tmp_path / "open.pdf", FIRST))
    locked.encrypt("secret")
    locked.write(tmp_path / "locked.pdf")
    os.mkfifo(tmp_path / "pipe.txt")
    for name in ("cut.docx", "cut.pdf", "old.doc", "binary.txt"):
        (tmp_path / name).write_bytes(b"PK\3\4\0\0" + bytes(range(256)))
    causes = {
        "pipe.txt": "not a file",
        "old.doc": "only text, ",
        "binary.txt": "^line 1: holds NUL",
    }
    for name in ("locked.pdf", "cut.docx", "cut.pdf", *causes):
        with pytest.raises(AdaptError, match=causes.get(name, "damaged, or has a password")):
            read(tmp_path / name)
