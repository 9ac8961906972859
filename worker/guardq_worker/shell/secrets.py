"""Which variables hold secrets, and which commands print one."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache

from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import ENVIRONMENT, SECRET, UNKNOWN, Command

_SECRET_NAME = re.compile(
    r"(?:\A|_)(?:TOKEN|SECRETS?|PASS|PASSPHRASE|CREDENTIALS?|CREDS|PAT|DSN|JWT|COOKIE|BEARER|AUTH)(?:_|\Z)"
    r"|_KEYS?(?:_|\Z)|(?:API|ACCESS|SECRET|PRIVATE)KEY|PASSW(?:OR)?D|_PWD\Z|(?:TOKEN|SECRET)\Z|WEBHOOK"
    r"|(?:DATABASE|DB|REDIS|MONGO(?:DB)?|POSTGRES(?:QL)?|MYSQL|AMQP)_UR[LI]|CONNECTION_STRING|\AKEY\Z"
)
_ABOUT_A_SECRET = re.compile(
    r"_(?:FILE|PATH|DIR|NAME|SOCK|COUNT|LIMIT|LENGTH|TTL|TYPE|MODE|ENABLED|HOST|USER|RATE)\Z"
    r"|(?:PUBLIC|PUB|CACHE|SORT|PRIMARY|PARTITION)_KEY|APPLICATION_CREDENTIALS"
)
# A search of the environment that would find one of these is a search for secrets.
_USUAL_SECRETS = names(
    "aws_secret_access_key aws_session_token github_token gh_token gitlab_token npm_token hf_token "
    "openai_api_key anthropic_api_key openrouter_api_key gemini_api_key google_api_key azure_client_secret "
    "stripe_secret_key slack_bot_token telegram_bot_token discord_bot_token openclaw_gateway_token "
    "guardq_redis_url database_url pgpassword db_password private_key credentials auth_token sk- ghp_ akia"
)
_GREP_VALUED = "-e --regexp -f --file -A -B -C -m --max-count"
_REGEX_GAP = re.compile(r"\.[*+]|\[[^\]]*+\][*+]?|\\w[*+]?|\.")
_NAMES_ONLY = re.compile(
    r"""cut (?:-d ?= -f ?1|-f ?1 -d ?=)|awk -F ?= \{ ?print \$1 ?\}|sed (?:-[Ee] )?s(.)=\.\*\$?\1[^&\\]*"""
)
# Their output tells nothing of their input.
_OPAQUE = names(
    "wc md5sum shasum sha1sum sha256sum sha512sum cksum read true : test [ "
    "docker podman gh helm psql mysql gpg"
)
_TOKEN_PRINTER = re.compile(
    r"gh auth (?:token|status.* (?:-t|--show-token))|gcloud .*auth .*print-\w+-token"
    r"|az account get-access-token"
    r"|aws .*(?:configure (?:export-credentials|get \S*(?:secret|token))"
    r"|get-(?:login-password|session-token))"
    r"|git credential(?:-\w+)? (?:fill|get)|docker-credential-\S+ get|kubectl .*config view.* --raw"
    r"|security (?:find-\w+-password.* -[wg]|dump-keychain)"
    r"|(?:p?npm|yarn) (?:config )?get \S*_(?:auth|password)"
    r"|heroku auth:token|openclaw config get \S*(?:token|password|secret|apikey)",
    re.IGNORECASE,
)
_TOKEN_HOLDERS = names("gh gcloud az aws git kubectl security npm pnpm yarn heroku openclaw")
_ECHOES = names("printf print echo cowsay figlet logger")
_LISTERS = names("printenv env set export declare typeset")
_PRINTERS = _ECHOES | _LISTERS | _TOKEN_HOLDERS | {"ps", "jq", "yq"}
_BSD_PS_OPTIONS = re.compile(r"[auxwfhl]*e[auxwfhl]*")


@lru_cache(maxsize=512)
def is_secret_name(name: str) -> bool:
    if len(name) > 100 or (name.islower() and "_" not in name):  # `$key` is a script's own
        return False
    return bool(_SECRET_NAME.search(name.upper())) and not _ABOUT_A_SECRET.search(name.upper())


def secret_printed_by(command: Command) -> str:
    """ENVIRONMENT or SECRET if its output holds that, or else nothing."""
    program, args = command.program, command.args
    if command.stdin and SECRET in command.stdin.text:
        return _passed_on(command, ENVIRONMENT if ENVIRONMENT in command.stdin.text else SECRET)
    if program not in _PRINTERS and not program.startswith("docker-credential-"):
        return ""
    if program in _ECHOES and any(SECRET in arg for arg in args):
        return "" if args[0] == "-v" else SECRET
    if program in _LISTERS:
        return _variables_printed(command)
    if program == "ps":
        given = split(args, "-C -G -O -U -g -o -p -t -u --sort --format --pid --user")
        return ENVIRONMENT if given.has("-E") or any(map(_BSD_PS_OPTIONS.fullmatch, given.operands)) else ""
    if program in ("jq", "yq"):
        return ENVIRONMENT if not names("env $ENV").isdisjoint(args) else ""
    return SECRET if _TOKEN_PRINTER.match(" ".join((program, *args[:8]))[:300]) else ""


def _variables_printed(command: Command) -> str:
    program = command.program
    given = split(command.args, "-u --unset")
    if program == "env":
        return "" if given.has("-i --ignore-environment --help --version") else ENVIRONMENT
    if program == "set":
        return "" if command.args else ENVIRONMENT
    if given.operands:
        shows = program == "printenv" or given.has("-p")
        return (
            SECRET
            if shows and any(is_secret_name(name) or UNKNOWN in name for name in given.operands)
            else ""
        )
    assigns = program != "printenv" and "=" in command.typed[-1]  # assignments are not among the arguments
    return "" if given.has("-f -F --help --version") or assigns else ENVIRONMENT


def _passed_on(command: Command, secret: str) -> str:
    if command.program in _OPAQUE or any("stdin" in arg and arg.startswith("--") for arg in command.args):
        return ""
    if command.program in names("grep egrep fgrep rg"):
        given = split(command.args, _GREP_VALUED)
        if given.has("-q --quiet -c --count"):
            return ""
        if secret == ENVIRONMENT and not given.has("-v --invert-match -f --file -A -B -C -z"):
            patterns = given.values("-e --regexp") or given.operands[:1]
            return ENVIRONMENT if any(map(_finds_secrets, patterns)) else ""
    names_only = secret == ENVIRONMENT and _NAMES_ONLY.fullmatch(" ".join((command.program, *command.args)))
    return "" if names_only else secret


def _finds_secrets(pattern: str) -> bool:
    if len(pattern) > 200 or UNKNOWN in pattern:
        return True
    for choice in re.split(r"\\?\|", pattern):
        glob = re.sub(r"[^\w*-]|(?<=\\)b", "", _REGEX_GAP.sub("*", choice)).lower()
        if is_secret_name(glob.upper()) or any(
            fnmatchcase(name, f"*{glob}*") for name in _USUAL_SECRETS if len(glob) != 2
        ):
            return True
    return False
