"""The options that take a value, for the programs that both the `file` and the `network` guard read."""

CURL_DATA = "-d --data --data-ascii --data-binary --data-raw --data-urlencode --json -F --form --form-string"
CURL_OUTPUT = "-o --output -D --dump-header -c --cookie-jar --trace --trace-ascii --stderr --etag-save"
CURL_PROXY = "-x --proxy --preproxy --proxy1.0 --socks4 --socks4a --socks5 --socks5-hostname --doh-url"
CURL_REROUTE = "--resolve --connect-to --dns-servers --unix-socket --abstract-unix-socket -K --config"
CURL = (
    f"{CURL_DATA} {CURL_OUTPUT} {CURL_PROXY} {CURL_REROUTE} -T --upload-file --url --url-query "
    "-A --user-agent -b --cookie -C --continue-at -e --referer -E --cert -H --header -m --max-time -P -Q "
    "--quote -r --range -t -u --user -U --proxy-user -w --write-out -X --request -y --speed-time -Y "
    "--speed-limit -z --time-cond --aws-sigv4 --cacert --capath --cert-type --ciphers --connect-timeout "
    "--create-file-mode --crlfile --etag-compare --expect100-timeout --interface --keepalive-time --key "
    "--key-type --limit-rate --local-port --mail-from --mail-rcpt --max-filesize --max-redirs --netrc-file "
    "--noproxy --oauth2-bearer --output-dir --parallel-max --pass --pinnedpubkey --proto --proto-default "
    "--proto-redir --proxy-header --rate --request-target --retry --retry-delay --retry-max-time --tls-max "
    "--variable"
)

WGET_DATA = "--post-data --post-file --body-data --body-file"
WGET_OUTPUT = "-O --output-document -o --output-file -a --append-output --save-cookies"
WGET = (
    f"{WGET_DATA} {WGET_OUTPUT} -i --input-file -e --execute --config -A --accept -B --base -D --domains -I "
    "-l --level -P --directory-prefix -Q --quota -R --reject -t --tries -T --timeout -U --user-agent -w "
    "--wait -X --bind-address --ca-certificate --certificate --connect-timeout --cut-dirs --header "
    "--http-password --http-user --limit-rate --load-cookies --max-redirect --method --password "
    "--private-key --progress --read-timeout --referer --user --waitretry --restrict-file-names"
)

SCP = "-c -D -F -i -J -l -o -P -S -X"
RSYNC = (
    "-e --rsh -f --filter -B -M -T --exclude --include --exclude-from --include-from --files-from "
    "--rsync-path --port --bwlimit --timeout --chmod --chown --log-file --link-dest --backup-dir --suffix "
    "--password-file --max-size --min-size --info"
)


def is_remote(operand: str) -> bool:
    """Whether scp, rsync or git would read this as `host:path`."""
    host, colon, _ = operand.partition(":")
    is_drive = len(host) == 1 and (host.isupper() or operand[2:3] == "\\")
    return bool(colon and host) and not is_drive and "/" not in host
