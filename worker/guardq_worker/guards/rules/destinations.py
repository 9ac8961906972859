"""Where a shell command would connect."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from guardq_worker.shell import transfer_options as transfer
from guardq_worker.shell.git import git_settings, git_subcommand
from guardq_worker.shell.interpreters import language_of
from guardq_worker.shell.options import Arguments, names, split
from guardq_worker.shell.remote import CONTAINER_VALUED, container_action, ssh_arguments
from guardq_worker.shell.script import UNKNOWN, Command

URL = re.compile(r"(?<![a-z0-9+.-])(?:[a-z]++\+)?(?:https?|wss?|s?ftps?|ssh|git|rsync)://[^\s\"'`<>]++", re.I)
HTTPIE = names("http https xh xhs curlie")
HTTPIE_VALUED = "-a --auth -A --auth-type -o --output -p --print --session --verify --cert --cert-key --proxy"

_SOCKET_FILE = re.compile(r"/dev/(?:tcp|udp)/([^/]+)(?:/(.*))?")
_CODE_CONNECTS = re.compile(
    r"urlopen|urlretrieve|requests\b|httpx|fetch\(|axios|https?['\"]\)|HTTP|LWP|open-uri"
)
_CODE_SOCKET = re.compile(
    r"""(?:connect|create_connection|Redis)\(\(?(?:host=)?["']([\w.:-]++)["'], ?(?:port=)?(\d++)"""
)
_SOCAT_ADDRESS = re.compile(r"(?:tcp|udp|sctp|dccp|openssl|ssl|dtls|socks|proxy)[\w-]*:([^,]*)", re.I)
_SSH_ROUTE = re.compile(r"\s*(hostname|proxyjump|proxycommand)[\s=]+(.*)", re.I | re.S)
_LOCAL_PAGE = re.compile(r"(?:file:|[./]).*|[^/:]*\.(?:html?|txt)", re.I | re.S)
_METHOD = re.compile("GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS", re.I)
_GIT_CONNECTS = names("clone fetch pull push ls-remote remote submodule config archive subtree lfs svn")
_GIT_VALUED = (
    "-b --branch -o --origin --depth -j --jobs -c --config --filter --reference --remote --repo --template "
    "--separate-git-dir --upload-pack --deepen --shallow-since --strategy -X -m --message"
)
_GIT_ADDRESS = re.compile(r"[\w+]++://|[\w.-]++@[\w.-]++:")
_OPENSSL_FILES = "-CAfile -CApath -cert -key -issuer -sess_in -sess_out -keylogfile -verify_hostname -alpn"
_INSTALLS = names(
    "install i add download wheel ci update upgrade publish config sync pip tool dlx get source"
)


def destinations(command: Command) -> list[str] | None:
    """URLs and hosts, as written. None if the command is not one that uses the network."""
    found = [
        _with_port(socket[1], socket[2])
        for _, path in command.redirects
        if (socket := _SOCKET_FILE.match(path))
    ]
    if (code := command.code) and not code.is_shell and code.origin != "file":
        if _CODE_CONNECTS.search(code.stream.text):
            found += URL.findall(code.stream.text)
        found += [_with_port(host, port) for host, port in _CODE_SOCKET.findall(code.stream.text)]
    reader = _READERS.get(language_of(command.program))
    named = reader(command.args) if reader else None
    return (found or None) if named is None else [*found, *named]


def _with_port(host: str, port: str | None) -> str:
    """Port 0 stands for one that is not a plain number, such as a range or a variable."""
    if not port or "/" in host or host.count(":") == 1:
        return host
    host = f"[{host}]" if ":" in host and "[" not in host else host
    return f"{host}:{port if port.isascii() and port.isdigit() else 0}"


def _urls(args: Sequence[str]) -> list[str]:
    """Only an argument's first address is connected to; any later one is in its path or query."""
    return [arg if url.start() == 0 else url[0] for arg in args if (url := URL.search(arg))]


def _curl(args: Sequence[str]) -> Iterator[str]:
    given = split(args, transfer.CURL)
    yield from given.operands + given.values("--url")
    yield from filter(None, given.values(transfer.CURL_PROXY))
    if given.values(transfer.CURL_REROUTE):
        yield UNKNOWN


def _wget(args: Sequence[str]) -> Iterator[str]:
    given = split([arg for arg in args if not re.fullmatch("-n[a-zA-Z]", arg)], transfer.WGET)
    yield from given.operands
    for setting in given.values("-e --execute"):
        name, _, value = setting.partition("=")
        if re.fullmatch("(?:https?|ftp)_?proxy", name.strip().lower()):
            yield value.strip()
    if given.has("-i --input-file --config") or given.has("-H --span-hosts"):
        yield UNKNOWN


def _httpie(args: Sequence[str]) -> list[str]:
    given = split(args, HTTPIE_VALUED)
    operands = (
        given.operands[1:] if given.operands and _METHOD.fullmatch(given.operands[0]) else given.operands
    )
    urls = [
        "localhost" + url.replace(":/", "/", url.startswith(":/")) if url.startswith(":") else url
        for url in operands[:1]
    ]
    return urls + _urls(given.values("--proxy"))


def _ssh_routes(given: Arguments) -> Iterator[str]:
    hops = given.values("-J")
    for option in given.values("-o"):
        if route := _SSH_ROUTE.match(option):
            hops.append(UNKNOWN if route[1].lower() == "proxycommand" else route[2])
    hops += given.values("-W")
    for hop in hops:
        yield from hop.split(",")


def _ssh(args: Sequence[str]) -> list[str]:
    given = ssh_arguments(args)[0]
    port = next(iter(given.values("-p")), None)
    return [*(_with_port(host, port) for host in given.operands), *_ssh_routes(given)]


def _remote_paths(operands: Iterable[str]) -> list[str]:
    """The hosts of `user@host:path`, and URLs as they are."""
    remote = [
        operand for operand in operands if transfer.is_remote(operand) and not operand.startswith("file:")
    ]
    return [
        each
        if "://" in each
        else each.partition("]")[0] + "]"
        if "[" in each.partition(":")[0]
        else each.partition(":")[0]
        for each in remote
    ]


def _scp(args: Sequence[str]) -> list[str]:
    given = split(args, transfer.SCP)
    remote = _remote_paths(given.operands)
    # With no remote end in sight, it is in a variable.
    return [*(remote or [each for each in given.operands if UNKNOWN in each]), *_ssh_routes(given)]


def _rsync(args: Sequence[str]) -> list[str] | None:
    given = split(args, transfer.RSYNC)
    shells = [route for shell in given.values("-e --rsh") for route in _ssh(shell.split()[1:])]
    return _remote_paths(given.operands) + shells or None


def _first_operand(valued: str) -> Callable[[Sequence[str]], list[str]]:
    return lambda args: split(args, valued).operands[:1]


def _text_browser(args: Sequence[str]) -> list[str]:
    pages = split(args, "-T -o").operands
    return [page for page in pages if "." in page[1:] and not _LOCAL_PAGE.fullmatch(page)]


def _netcat(args: Sequence[str]) -> list[str]:
    given = split(
        args, "-c -e -i -I -O -p -P -q -s -T -w -W -x -X -o --exec --sh-exec --proxy --proxy-type --wait"
    )
    if given.has("-l --listen -U --unixsock"):
        return []
    host, *ports = given.operands or [""]
    return [_with_port(host, port) for port in ports or [""] if host] + given.values("-x --proxy")


def _telnet(args: Sequence[str]) -> list[str]:
    given = split(args, "-l -b -e -P -p -u -o")
    port = next(iter(given.operands[1:] + given.values("-p -P")), None)
    return [_with_port(host, port) for host in given.operands[:1]]


def _redis(args: Sequence[str]) -> list[str]:
    given = split(args, "-h -p -u -s -a -n --user --pass", options_first=True)
    if given.has("-v --version --help"):
        return []
    host, port = ["localhost", *given.values("-h")][-1], ["6379", *given.values("-p")][-1]
    urls = [
        url if re.search(r":\d+(?:/|\Z)", url) else re.sub(r"(/\d*)?\Z", ":6379", url, count=1)
        for url in given.values("-u")
    ]
    return urls + [UNKNOWN] * given.has("-s") or [_with_port(host, port)]


def _socat(args: Sequence[str]) -> Iterator[str]:
    for address in (half for arg in args for half in arg.split("!!")):
        match = _SOCAT_ADDRESS.match(address)
        if match and not re.search("-(?:l|listen|recv|recvfrom|server):", address, re.I):
            yield from [
                _with_port(host, match[1].rpartition(":")[2])
                for host in re.findall(r"(\[[^\[\]]*+\]|[^:]++):", match[1][:1024])
            ] or [match[1]]


def _openssl(args: Sequence[str]) -> list[str] | None:
    if not args or args[0] not in ("s_client", "s_time", "ocsp"):
        return None
    given = split(
        args[1:], "-connect -host -port -proxy -url -servername -starttls -cipher " + _OPENSSL_FILES
    )
    hosts = [_with_port(host, "".join(given.values("-port"))) for host in given.values("-host")]
    return (
        hosts
        + given.values("-connect -proxy -url")
        + [each for each in given.operands if set(each) & set(":.")]
    )


def _dns(args: Sequence[str]) -> list[str]:
    given = split(args, "-t -c -p -x -q -b -f -k -y -W")
    asked = [each.removeprefix("@") for each in given.operands if set(each) & set(".@" + UNKNOWN)]
    return asked + given.values("-q")


def _git(args: Sequence[str]) -> list[str] | None:
    before, name, rest = git_subcommand(args)
    if name not in _GIT_CONNECTS:
        return None
    given = split(rest, _GIT_VALUED)
    operands = given.operands
    if name == "config":
        return _git_routes(dict([(operands[-2].lower(), operands[-1])] if len(operands) > 1 else [])) or None
    found = _git_routes(git_settings(before) | git_settings(given))
    if name in ("remote", "submodule", "archive"):
        adds = name != "archive" and operands[:1] in (["add"], ["set-url"])
        return found + _remote_paths(operands * adds + given.values("--remote")) or None
    # After the repository come refspecs, which look like `host:path`. A URL or a user's name cannot be one.
    repositories = given.values("--repo") + operands[:1]
    repositories += [each for each in operands[1:] if _GIT_ADDRESS.match(each)]
    unknown = [each for each in operands[:1] if name == "clone" and each.startswith(UNKNOWN)]
    return found + _remote_paths(repositories) + unknown


def _git_routes(settings: dict[str, str]) -> list[str]:
    routes = []
    for key, value in settings.items():
        if key.startswith("url."):  # url.ADDRESS.insteadOf
            routes += _remote_paths([key[4:].rpartition(".")[0]])
        elif key.endswith(".proxy") and value:
            routes.append(value)
        elif key.endswith("url"):
            routes += _remote_paths([value])
    return routes


def _packages(args: Sequence[str]) -> list[str] | None:
    """A package manager's own registry is not checked, since only its settings say where that is."""
    if _INSTALLS.isdisjoint(args) and not any(arg.startswith(("--registry", "--index")) for arg in args):
        return None
    given = split(args, "--proxy -i -f")
    named = given.operands + [value for _, value in given.options if value]
    return (
        _urls(named) + _remote_paths(arg for arg in args if arg.startswith("git@")) + given.values("--proxy")
    )


def _url_arguments(args: Sequence[str]) -> list[str] | None:
    """For programs that use the network only when they are given a URL."""
    values = (arg.partition("=")[2] if arg.startswith("--") else arg for arg in args)
    return [value for value in values if URL.match(value)] or None


def _python(args: Sequence[str]) -> list[str] | None:
    return _packages(args) if "pip" in split(args, "-m", options_first=True).values("-m") else None


def _container(args: Sequence[str]) -> list[str] | None:
    before, action, rest = container_action(args)
    engines = [each for each in before.values("-H --host") if not each.startswith("unix:")]
    if action not in ("pull", "push", "run", "create", "login"):
        contexts = _url_arguments(rest[-1:]) if action == "build" else None
        return engines + (contexts or []) or None
    image = "".join(split(rest, f"{CONTAINER_VALUED} --username --password", options_first=True).operands[:1])
    registry, slash, _ = image.removeprefix("docker://").partition("/")
    is_host = registry == "localhost" or "." in registry or ":" in registry
    return [*engines, registry] if is_host and (slash or action == "login") else engines


_READERS: dict[str, Callable[[Sequence[str]], Iterable[str] | None]] = {
    **dict.fromkeys(HTTPIE, _httpie),
    **dict.fromkeys(names("ssh sftp mosh autossh ssh-copy-id"), _ssh),
    **dict.fromkeys(names("nc ncat netcat"), _netcat),
    **dict.fromkeys(names("dig nslookup host drill"), _dns),
    **dict.fromkeys(names("telnet ftp lftp tftp"), _telnet),
    **dict.fromkeys(names("redis-cli valkey-cli"), _redis),
    **dict.fromkeys(names("ping traceroute"), _first_operand("-c -i -I -m -p -q -s -t -w -W")),
    **dict.fromkeys(names("aria2c axel websocat wscat yt-dlp youtube-dl"), _urls),
    **dict.fromkeys(names("lynx w3m links elinks"), _text_browser),
    **dict.fromkeys(names("npx uvx deno svn hg kubectl helm ffmpeg ffprobe mpv"), _url_arguments),
    **dict.fromkeys(names("open xdg-open chromium google-chrome firefox"), _url_arguments),
    **dict.fromkeys(names("pip pipx uv poetry npm pnpm yarn bun cargo gem"), _packages),
    **dict.fromkeys(names("docker podman"), _container),
    "curl": _curl,
    "wget": _wget,
    "fetch": lambda args: split(args, "-o -T -B -w --user-agent").operands,
    "scp": _scp,
    "rsync": _rsync,
    "socat": _socat,
    "openssl": _openssl,
    "git": _git,
    "python": _python,
}
