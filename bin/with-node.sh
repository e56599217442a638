#!/bin/sh
# with-node.sh COMMAND ARGUMENTS...: runs a helper of mount(8), which gives it no PATH, under the right Node.
# That is the one which installed the package and built its addon. A package manager puts its commands beside it,
# so it is looked for beside each link that leads to the command, and only then in the usual places.
command=$1
node=
link=$command
while [ -L "$link" ]; do
  folder=$(dirname "$link")
  [ -x "$folder/node" ] && node=$folder/node
  target=$(readlink "$link")
  case $target in
    /*) link=$target ;;
    *) link=$folder/$target ;;
  esac
done
# The command itself lies in PREFIX/lib/node_modules/exofs-tools/bin, if it was installed with npm -g.
prefix=${link%/lib/node_modules/exofs-tools/bin/*}
[ -z "$node" ] && [ -x "$prefix/bin/node" ] && node=$prefix/bin/node
[ -z "$node" ] && node=$(PATH=$PATH:/usr/local/bin:/usr/bin command -v node)
if [ -z "$node" ]; then
  echo "${command##*/}: node is not installed beside this command, or in /usr/local/bin or /usr/bin" >&2
  exit 32
fi
exec "$node" "$@"
