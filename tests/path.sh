# shellcheck shell=bash
# Adds where tests/install puts a newer Node.js, and where Debian puts its servers.
PATH="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/target/node/node_modules/.bin:$PATH:/usr/sbin"
for folder in /usr/lib/postgresql/*/bin; do
  PATH="$folder:$PATH"
done
