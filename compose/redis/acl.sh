#!/bin/sh
# Prints a fleet's Redis users, fit for redis.conf or an ACL file. It holds hashes, and no password.
# Each secret comes from the variable NAME or the file NAME_FILE; docs/deploy.md lists them.
set -euf
export LC_ALL=C

ns=${GUARDQ_NAMESPACE:-guardq}

# Each bracket is a selector: its commands work on its keys alone. A gateway can list nothing, so it reaches
# only the jobs and replies whose random ids it chose. With no channel, it cannot pose as a worker.
# Add no category here: even @connection holds CLIENT TRACKING, which announces the name of every key.
gateway="+ping +select +multi +exec +pubsub|numsub
  (+hset +pexpire +del %W~rq:job:$ns-*)
  (+rpush +lrem %W~rq:queue:$ns:*)
  (+blpop ~$ns:reply:*)
  (+xadd %W~$ns:audit:adapters)"

observer="$gateway +time +info +acl|whoami
  (+llen %R~rq:queue:$ns:*)
  (+smembers %R~rq:workers:$ns:*)
  (+hmget %R~rq:worker:* %R~$ns:totals)
  (+xrange +xrevrange +xinfo|stream %R~$ns:audit:*)"

# All of rq:job:*, since a queue can hold any id, and one that a worker may not drop would jam it.
worker="+ping +select +multi +exec +time +script|load +evalsha
  +subscribe +publish +pubsub|numsub &$ns:presence:* &$ns:crew:*
  +del +unlink +exists +rename +expire +pexpire +pttl +set
  +blmove +lmove +llen +lpop +lrange +lrem +rpush
  +hdel +hget +hincrbyfloat +hlen +hmget +hset +hstrlen
  +sadd +smembers +srem +xadd +zadd +zrangebyscore +zrem
  ~rq:job:* ~rq:queue:$ns:* ~rq:queues ~rq:worker:* ~rq:workers ~rq:workers:$ns:*
  ~$ns:reply:* ~$ns:held:* ~$ns:inbox:* ~$ns:leases ~$ns:triage:*
  ~$ns:slices:* ~$ns:slice-scores:* ~$ns:cache:* ~$ns:totals ~$ns:audit:workers ~$ns:audit:flagged ~$ns:flow:*
  %R~rq:suspended (+subscribe &rq:pubsub:*)"

admin="+@all ~* &*"

fail() {
  printf 'guardq: %s\n' "$1" >&2
  exit 2
}

# Prints the secret named $1, or nothing if it is not given.
secret() {
  eval "value=\${$1:-} file=\${$1_FILE:-}"
  if [ -n "$value" ]; then
    printf %s "$value"
  elif [ -n "$file" ]; then
    # Drops what Windows adds to ASCII: a byte-order mark and UTF-16's zeros.
    value=$(tr -d '\000\357\273\277\376\377' <"$file") || fail "Cannot read $1_FILE as user $(id -u)."
    printf %s "$value" | tr '\r' '\n'
  fi
}

users='user default off resetpass resetkeys resetchannels -@all'

# Takes a user's name, rules and password, and what to call the password in an error.
add_user() {
  case $3 in *[!\!-~]*) fail "$4 may hold only ASCII letters, digits and punctuation." ;; esac
  [ ${#3} -ge 16 ] || fail "$4 is shorter than 16 characters. Make one with: openssl rand -hex 24"
  hash=$(printf %s "$3" | sha256sum) # printf is built in, so no process has the password as an argument
  case $users in
    *"user $1 on"*) fail "The user $1 is given twice." ;;
    *"#${hash%% *}"*) fail "$4 is another user's password too, so each could log in as the other." ;;
  esac
  users="$users
user $1 on #${hash%% *} resetchannels -@all $(printf %s "$2" | tr -s '\n ' ' ')"
}

# Takes a user's name and rules, the name of its secret, and whether it is required or optional.
add_role() {
  password=$(secret "$3")
  password=${password#"${password%%[![:space:]]*}"}
  password=${password%"${password##*[![:space:]]}"}
  if [ -n "$password" ]; then
    add_user "$1" "$2" "$password" "$3"
  elif [ "$4" = required ]; then
    fail "Set $3 or $3_FILE. There is no default password."
  fi
}

case $ns in *[!A-Za-z0-9_-]*) fail "GUARDQ_NAMESPACE may hold only letters, digits, dashes and underscores." ;; esac

shared_gateway=required
entries=$(secret GUARDQ_GATEWAYS)
place=0
for entry in $entries; do
  place=$((place + 1))
  case ${entry%%:*} in
    "" | "$entry" | *[!A-Za-z0-9_.-]*) fail "Entry $place of GUARDQ_GATEWAYS is not NAME:PASSWORD." ;;
  esac
  add_user "gateway-${entry%%:*}" "$gateway" "${entry#*:}" "The password in entry $place of GUARDQ_GATEWAYS"
  shared_gateway=optional
done

add_role gateway "$gateway" GUARDQ_GATEWAY_PASSWORD $shared_gateway
add_role worker "$worker" GUARDQ_WORKER_PASSWORD required
add_role observer "$observer" GUARDQ_OBSERVER_PASSWORD required
add_role admin "$admin" GUARDQ_ADMIN_PASSWORD optional

printf '%s\n' "$users"
