const FILLING = ["create", "create", "create", "mkdir"];
const WITHIN_FILES = ["overwrite", "overwrite", "append", "chmod"];
const GROWING = ["create", "append", "append", "overwrite", "rename", "unlink", "sync", "sync"];
const ANYTHING = [...GROWING, "create", "mkdir", "rewrite", "truncate", "chmod", "unlink"];
export const WORKLOADS = { FILLING, WITHIN_FILES, GROWING, ANYTHING };

/** Writes from `offset` on, at times with a hole among them. They end in a byte that is not zero. */
function* writes(random, { stripeLength }, path, offset) {
  const amount = () =>
    1 + random.below(random.pick([100, 4097, stripeLength, 2 * stripeLength, 4 * stripeLength]));
  let at = offset;
  for (let parts = random.chance(15) ? 2 : 1; parts > 0; parts--) {
    if (random.chance(15)) at += amount();
    const bytes = random.bytes(amount());
    bytes[bytes.length - 1] |= 1;
    yield ["write", path, at, bytes];
    at += bytes.length;
  }
}

/** The operations of one step of a program. They draw on `truth` as it is by then. */
export function* step(random, layout, truth, kind, { isLinux }) {
  const fresh = `${random.pick(truth.directories)}/n${random.below(1e9)}`;
  const { path, content } = random.pick(truth.files) ?? {};
  if (kind === "sync") yield ["sync"];
  else if (kind === "mkdir") yield ["mkdir", fresh];
  else if (kind === "create" || !path) {
    yield ["create", fresh];
    if (random.chance(92)) yield* writes(random, layout, fresh, 0);
    // Long names make directories of several chunks.
    for (let count = random.chance(8) ? 17 : 0; count > 0; count--)
      yield ["link", fresh, `${fresh}-${count}`.padEnd(250, "x")];
  } else if (kind === "append") yield* writes(random, layout, path, content.length);
  else if (kind === "overwrite" && content.length > 1) {
    const offset = random.below(content.length - 1);
    yield ["write", path, offset, random.bytes(1 + random.below(content.length - 1 - offset))];
  } else if (kind === "truncate" && !isLinux) yield ["truncate", path, random.below(content.length + 5000)];
  else if (kind === "rewrite" || kind === "truncate") {
    yield ["truncate", path, 0];
    yield* writes(random, layout, path, 0);
  } else if (kind === "rename") yield ["rename", path, fresh];
  else if (kind === "unlink") yield ["unlink", path];
  else yield ["chmod", path, 0o600 | random.below(0o100)];
}
