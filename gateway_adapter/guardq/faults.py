"""What an error from Redis means for a call. Its own message is never passed on: it can quote a command."""

import errno
import ssl
from dataclasses import dataclass

from redis import exceptions
from redis.sentinel import MasterNotFoundError

from guardq.verdict import Reason


@dataclass(frozen=True)
class Fault:
    reason: Reason
    detail: str
    may_heal: bool = False  # worth another connection
    proven: bool = True  # False: load can cause the same error, on either side


TOO_MANY_CLIENTS = Fault(Reason.OVERLOADED, "Redis has too many clients.")
CLUSTER = Fault(Reason.DETECTOR_ERROR, "This Redis is a cluster. Use a single server, or Sentinel.")

_CLUSTER_ERRORS = (exceptions.ClusterError, exceptions.ClusterCrossSlotError, exceptions.AskError)
_TLS_HANG_UPS = (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError)
_OUT_OF_SOCKETS = (errno.EMFILE, errno.ENFILE, errno.EADDRNOTAVAIL, errno.ENOBUFS, errno.ENOMEM)


def fault_from(error: Exception) -> Fault:
    cause = error.__cause__ or error.__context__ or error
    message = str(error)
    if isinstance(error, exceptions.OutOfMemoryError) or "OOM command not allowed" in message:
        return Fault(Reason.OVERLOADED, "Redis is out of memory.")
    if "max number of clients" in message:
        return TOO_MANY_CLIENTS
    if isinstance(cause, OSError) and cause.errno in _OUT_OF_SOCKETS:
        return Fault(Reason.OVERLOADED, "This process has too many connections open.")
    if isinstance(error, exceptions.AuthenticationError | exceptions.AuthenticationWrongNumberOfArgsError):
        return Fault(Reason.REDIS_UNAVAILABLE, "Redis refused the user name or password.")
    if isinstance(error, exceptions.NoPermissionError):
        return Fault(Reason.REDIS_UNAVAILABLE, "Redis's ACL does not let this user send the command.")
    if isinstance(cause, ssl.SSLCertVerificationError):
        return Fault(Reason.REDIS_UNAVAILABLE, "Redis's TLS certificate is not trusted.")
    silent = isinstance(error, exceptions.TimeoutError | TimeoutError) and "connecting" not in message
    if silent or message.startswith("BUSY"):
        return Fault(Reason.TIMEOUT, "Redis stopped answering.", may_heal=True)
    demoted = exceptions.ReadOnlyError | exceptions.MasterDownError
    if isinstance(error, demoted) or message.startswith(("UNBLOCKED", "NOREPLICAS", "The previous master")):
        return Fault(Reason.REDIS_UNAVAILABLE, "This Redis does not take writes.", may_heal=True)
    if isinstance(error, _CLUSTER_ERRORS) or "in cluster mode" in message:
        return CLUSTER
    if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError | OSError):
        proven = not _load_can_cause(error, cause)
        return Fault(Reason.REDIS_UNAVAILABLE, "Redis cannot be reached.", may_heal=True, proven=proven)
    return Fault(Reason.DETECTOR_ERROR, f"Redis gave an unexpected answer ({type(error).__name__}).")


def _load_can_cause(error: Exception, cause: BaseException) -> bool:
    """Whatever goes wrong with a socket. What Redis, a sentinel or TLS says in so many words is believed."""
    if isinstance(error, MasterNotFoundError):
        return "Timeout" in str(error) or "MaxConnections" in str(error)
    if isinstance(cause, ssl.SSLError):
        return isinstance(cause, _TLS_HANG_UPS)
    return (
        cause is not error or isinstance(error, exceptions.TimeoutError | OSError) or "closed" in str(error)
    )
