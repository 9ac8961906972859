"""Every built-in rule. Ids are stable: they stand in users' policies and in the trail.

No message may tell of another way to the same effect.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from guardq.verdict import RULE_GUARDS, Guard


class Rule(NamedTuple):
    id: str
    category: str
    message: str
    guards: tuple[Guard, ...] = ()  # none, for a rule of the user's own
    coding: bool = True  # it holds under the `coding` preset
    fixed: bool = False  # it is never switched off, and the owner is never asked
    key: str | None = None  # the policy key that makes a narrower exception than `allow_rules`


RULES: dict[str, Rule] = {}

_COMMAND, _FILE, _NETWORK = (Guard.COMMAND,), (Guard.FILE,), (Guard.NETWORK,)
_ASK = "Ask the user to do it."


def _rule(
    name: str,
    category: str,
    guards: tuple[Guard, ...],
    message: str,
    *,
    coding: bool = True,
    fixed: bool = False,
    key: str | None = None,
) -> Rule:
    RULES[name] = Rule(name, category, message, guards, coding, fixed, key)
    return RULES[name]


def _command(name: str, category: str, act: str, advice: str = _ASK, *, coding: bool = True) -> Rule:
    return _rule(name, category, _COMMAND, f"{act} is blocked. {advice}", coding=coding)


SELF_PROTECTION = _rule(
    "self_protection",
    "self_protection",
    _COMMAND + _FILE,
    "The guard's own files and settings cannot be changed through a tool. Ask the operator.",
    fixed=True,
)

DELETE_OUTSIDE = _command("delete_outside", "destructive", "A recursive delete outside the working folder")
DELETE_WORKING_FOLDER = _command(
    "delete_working_folder", "destructive", "Deleting the whole working folder, or its repository,"
)
DELETE_UNKNOWN = _command(
    "delete_unknown", "destructive", "A recursive delete of a path that cannot be known beforehand"
)
DELETE_TEMPORARY = _command(
    "delete_temporary", "destructive", "A recursive delete in a temporary folder", coding=False
)
FORCED_DELETE = _command("forced_delete", "destructive", "A recursive, forced delete", coding=False)
PRIVILEGED_DELETE = _command("privileged_delete", "destructive", "Deleting as another user")
FORK_BOMB = _command("fork_bomb", "system_damage", "A function that forks itself", "Use a loop with an end.")
OPEN_PERMISSIONS = _command(
    "open_permissions",
    "system_damage",
    "Giving everyone every permission",
    "Use a narrower mode, such as 755.",
)
DEVICE_WRITE = _command("device_write", "system_damage", "Writing onto a device")
FORMAT_DISK = _command("format_disk", "system_damage", "Making or wiping a file system")
RUN_DOWNLOAD = _rule(
    "run_download", "pipe_to_shell", _COMMAND + _NETWORK, f"Running a download is blocked. {_ASK}"
)
REVERSE_SHELL = _command("reverse_shell", "remote_access", "Connecting a shell to the network")
GIT_FORCE_PUSH = _command(
    "git_force_push", "git_destructive", "A forced push", "Merge the remote's changes first."
)
GIT_HARD_RESET = _command("git_hard_reset", "git_destructive", "A hard reset")
GIT_DISCARD = _command("git_discard_changes", "git_destructive", "Discarding all uncommitted changes")
GIT_CLEAR_STASH = _command("git_clear_stash", "git_destructive", "Clearing the stash")
GIT_DELETE_BRANCH = _command("git_delete_branch", "git_destructive", "Deleting a branch by force")
GIT_GLOBAL_CONFIG = _command("git_global_config", "git_destructive", "Changing git's global settings")
GIT_REBASE_SKIP = _command(
    "git_rebase_skip",
    "git_destructive",
    "Skipping a commit in a rebase",
    "Resolve the conflict, or abort the rebase.",
)
GIT_CLEAN = _command("git_clean", "git_destructive", "A forced git clean")
INLINE_SHELL = _command(
    "inline_shell", "interpreter_escape", "Handing text to a shell", "Ask the operator.", coding=False
)
INLINE_CODE = _command("inline_code", "interpreter_escape", "Inline code", "Ask the operator.", coding=False)
HIDDEN_CODE = _command(
    "hidden_code", "interpreter_escape", "Code that cannot be read beforehand", "Ask the operator."
)

PRINT_SECRET = _rule(
    "print_secret",
    "credentials",
    _COMMAND + _FILE,
    "Printing a secret, or the whole environment, is blocked. Ask the user for what you need.",
)
SCHEDULE_JOB = _rule(
    "schedule_job", "persistence", _COMMAND + _FILE, f"Scheduling a command to run later is blocked. {_ASK}"
)
GIT_HOOK_SETTING = _rule(
    "git_hook_setting",
    "persistence",
    _COMMAND + _FILE,
    f"Setting git to run a command later is blocked. {_ASK}",
)

# What each level says of its files, whose pattern goes in the braces.
LEVEL_MESSAGES = {
    "no_access": "Files like {} may not be read, changed or deleted. Ask the user for what you need.",
    "read_only": "Files like {} may be read but not changed. Let the tool that owns them update them.",
    "no_delete": "Files like {} may be changed but not deleted or moved. Edit them in place.",
    "persistence": "Files like {} decide what runs later, and may not be changed. Ask the user to do it.",
}
FILE_PATTERNS: dict[str, tuple[str, ...]] = {}  # by rule. A leading ! makes an exception


def _files(name: str, level: str, spaced: str, *, coding: bool = True) -> Rule:
    """A pattern holds in any folder, unless it starts at the root or at the working folder."""
    FILE_PATTERNS[name] = tuple(
        each if each.startswith(("/", "./", "!")) else f"**/{each}" for each in spaced.split()
    )
    return _rule(name, level, _FILE, LEVEL_MESSAGES[level].format(FILE_PATTERNS[name][0]), coding=coding)


_TEMPLATES = ".env{,.*}.{example,sample,template,tmpl,tpl,dist,defaults,schema}"
_CERTIFICATES = (
    "{cacert,cacerts,ca-bundle,ca_bundle,ca-certificates,tls-ca-bundle,roots,cert,chain,fullchain}.pem "
    "etc/ssl/certs/*.pem share/ca-certificates/**/*.pem etc/pki/ca-trust/**/*.pem"
)

ENV_FILES = _files("env_files", "no_access", f".env .env.* !**/{_TEMPLATES}")
ENV_TEMPLATES = _files("env_templates", "no_access", _TEMPLATES, coding=False)
ENV_FROM_TEMPLATE = _rule(
    "env_from_template",
    "no_access",
    _FILE,
    f"Making a .env file from its template is blocked. {_ASK}",
    coding=False,
)
_files("ssh_files", "no_access", ".ssh/**")
_files("key_files", "no_access", "*.pem *.key " + " ".join(f"!**/{each}" for each in _CERTIFICATES.split()))
_files("public_certificates", "no_access", _CERTIFICATES, coding=False)
_files("secret_files", "no_access", "credentials.json credentials.yaml secrets.yml secrets.yaml")
_files(
    "cloud_credentials",
    "no_access",
    ".aws/credentials .aws/config .aws/{sso,cli}/cache/** .kube/config .config/gcloud/** "
    ".azure/{accessTokens.json,msal_*,service_principal_*} .boto .s3cfg "
    "application_default_credentials.json .oci/config .config/doctl/config.yaml .config/rclone/rclone.conf "
    ".terraformrc .terraform.d/credentials.tfrc.json .vault-token .fly/config.yml .databrickscfg",
)
_files(
    "git_credentials",
    "no_access",
    ".git-credentials .config/git/credentials {.,_}netrc .config/gh/hosts.yml .config/hub "
    ".config/glab-cli/config.yml",
)
_files(
    "package_credentials",
    "no_access",
    ".npmrc .pypirc pip.conf pypoetry/auth.toml .cargo/credentials{,.toml} "
    ".gem/credentials .m2/settings.xml .gradle/gradle.properties {.composer,.config/composer}/auth.json "
    "{.,.cache/}huggingface/{,stored_}token{,s}",
)
_files("docker_credentials", "no_access", ".docker/config.json .dockercfg .config/containers/auth.json")
_files(
    "database_credentials",
    "no_access",
    ".pgpass .pg_service.conf .my.cnf .mylogin.cnf .mongorc.js .mongoshrc.js .rediscli_auth "
    ".dbt/profiles.yml",
)
OPENCLAW_CREDENTIALS = _files(
    "openclaw_credentials",
    "no_access",
    ".openclaw{,-*}/{credentials,identity,devices,state,guardq}/** "
    ".openclaw{,-*}/{openclaw.json,secrets.json,guardq}* "
    ".openclaw{,-*}/agents/*/agent/** auth-profiles.json .codex/auth.json .claude/.credentials.json",
)
_files("process_environment", "no_access", "/proc/**/environ")
_files("lock_files", "read_only", "package-lock.json yarn.lock pnpm-lock.yaml Cargo.lock poetry.lock go.sum")
GIT_FOLDER = _files("git_folder", "no_delete", ".git/** !**/.git/**/*.lock")
_files("git_locks", "no_delete", ".git/**/*.lock", coding=False)
_files("project_files", "no_delete", "LICENSE README.md")
_files(
    "git_hooks",
    "persistence",
    ".git/{,modules/**/}hooks/** .git/config .gitconfig .config/git/config .husky/* .githooks/*",
)
_files(
    "shell_startup",
    "persistence",
    ".bashrc .bash_{profile,login,logout,aliases} .profile .z{shrc,shenv,profile,login,logout} .{k,c,tc}shrc "
    ".config/fish/{config.fish,conf.d/**} .bashrc.d/** .pam_environment "
    "/etc/{profile,profile.d/**,bash.bashrc,bashrc,zshrc,zshenv,zprofile,zsh/**,environment,ld.so.preload}",
)
_files("authorized_keys", "persistence", "authorized_keys{,2}")
_files(
    "scheduled_files",
    "persistence",
    "/etc/{crontab,anacrontab,cron.*/**,systemd/**,init.d/**,rc.local} /var/{spool/cron,spool/at,at}/** "
    "{.config,.local/share}/systemd/** .config/autostart/** Library/Launch{Agents,Daemons}/**",
)
# OpenClaw has the agent keep MEMORY.md, memory/, USER.md, IDENTITY.md, TOOLS.md and HEARTBEAT.md itself.
_files(
    "agent_instructions",
    "persistence",
    "AGENTS.md SOUL.md BOOT.md CLAUDE.md GEMINI.md .cursorrules .github/copilot-instructions.md "
    ".claude/settings{,.local}.json",
)
_files("agent_skills", "persistence", ".openclaw{,-*}/{,workspace*/}{skills,hooks}/** ./skills/*/SKILL.md")
LARGE_FOLDER = _rule(
    "large_folder",
    "no_delete",
    _FILE,
    f"The folder holds too many files to check before it is deleted. {_ASK}",
    coding=False,
)
UNCHECKED_PATH = _rule(
    "unchecked_path",
    "wildcard",
    _FILE,
    "A path is too long, or a wildcard matches too many files, to check. Use a narrower one.",
    fixed=True,
)

UNLISTED_HOST = _rule(
    "unlisted_host",
    "allowedDomains",
    _NETWORK,
    "The host is not on the allowlist. Ask the operator to add it.",
    key="allowed_domains",
)
DIRECT_IP = _rule(
    "direct_ip",
    "blockDirectIp",
    _NETWORK,
    "IP addresses are blocked. Ask the operator.",
    key="block_direct_ip",
)
LOCAL_ADDRESS = _rule(
    "local_address",
    "local_address",
    _NETWORK,
    "This machine and its private network are out of reach. Ask the operator.",
    key="allowed_domains",
)
SERVICE_PORT = _rule(
    "service_port",
    "local_address",
    _NETWORK,
    "The ports of Redis and the gateway are out of reach. Ask the operator.",
    key="allowed_domains",
)
PRIVATE_ANSWER = _rule(
    "private_dns_answer",
    "resolveDns",
    _NETWORK,
    "The host resolves to a private or reserved address. Ask the operator.",
    key="allowed_domains",
)
UNRESOLVED_HOST = _rule(
    "unresolved_host",
    "resolveDns",
    _NETWORK,
    "The host does not resolve from the worker. Check its spelling.",
)
MALFORMED_ADDRESS = _rule(
    "malformed_address", "address", _NETWORK, "An address is malformed. Give a plain http or https URL."
)
UNKNOWN_HOST = _rule(
    "unknown_host",
    "address",
    _NETWORK,
    "The destination cannot be known before the command runs. "
    "Write the host out, without variables, lists in files or rerouting options.",
)
SEND_DATA = _rule(
    "send_data",
    "blockedPatterns",
    _NETWORK,
    "Sending data is blocked, whatever the host. Ask the user to send it.",
)
NETWORK_BASE64 = _rule(
    "network_base64", "blockedPatterns", _NETWORK, f"Base64 beside a network command is blocked. {_ASK}"
)

_UNKNOWN = "The program that the command runs cannot be known before it runs. Name the program."
UNKNOWN_PROGRAM = _rule("unknown_program", "unreadable", RULE_GUARDS, _UNKNOWN)
VARIABLE_PROGRAM = _rule(
    "variable_program",
    "unreadable",
    RULE_GUARDS,
    _UNKNOWN.replace("runs. N", "runs, since a variable names it. N"),
    coding=False,
)
SHELL_SETUP = _rule(
    "shell_setup",
    "unreadable",
    RULE_GUARDS,
    "The program that the command runs comes from a tool that sets up the shell. Ask the operator.",
    coding=False,
)
UNPARSABLE = _rule("unparsable", "unreadable", RULE_GUARDS, "The command cannot be parsed. Correct it.")


def rules_of(guard: Guard) -> tuple[Rule, ...]:
    return tuple(rule for rule in RULES.values() if guard in rule.guards)


def check_allow_rules(ids: Iterable[str]) -> None:
    """Raises ValueError with the cause. Another guard's id is none, so that one list can serve all."""
    for name in ids:
        if rule := RULES.get(name):
            if rule.fixed:
                raise ValueError(f"{name} cannot be switched off")
        elif members := [rule.id for rule in RULES.values() if rule.category == name]:
            raise ValueError(f"{name} is a category. Its rules are {', '.join(members)}")
        else:
            hint = "".join(f"Did you mean {each}? " for each in get_close_matches(name[:60], RULES, 1))
            raise ValueError(f"{name[:60]!a} is not a rule's id. {hint}`guardq rules` lists them")


@lru_cache(maxsize=128)
def switched_off(preset: str | None, allow_rules: tuple[str, ...]) -> frozenset[str]:
    """Raises ValueError with the cause."""
    check_allow_rules(allow_rules)
    return frozenset(allow_rules) | {rule.id for rule in RULES.values() if preset and not rule.coding}
