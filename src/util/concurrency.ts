/** Enough commands in flight to hide the round trip to a target. */
export const IN_FLIGHT = 32;

/** `Promise.all`, except that a failure is reported only when no other work is still running. */
export async function settleAll<T>(work: readonly (Promise<T> | T)[]): Promise<T[]> {
  const results = await Promise.allSettled(work);
  return results.map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

/** Runs `work` on each item, at most `limit` at a time, and starts no more after a failure. */
export async function forEachConcurrently<T>(
  items: Iterable<T>,
  work: (item: T) => Promise<unknown>,
  limit = IN_FLIGHT,
): Promise<void> {
  const queue = items[Symbol.iterator]();
  let failed = false;
  const drain = async () => {
    try {
      for (let next = queue.next(); !next.done && !failed; next = queue.next()) await work(next.value);
    } catch (error) {
      failed = true;
      throw error;
    }
  };
  await settleAll(Array.from({ length: limit }, drain));
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** The results of `work` in order, with up to `limit` of them started ahead of the reader. */
export async function* readAhead<T, R>(
  items: Iterable<T>,
  work: (item: T) => Promise<R>,
  limit = IN_FLIGHT,
): AsyncGenerator<R> {
  const started: Promise<R>[] = [];
  try {
    for (const item of items) {
      const result = work(item);
      // The failure is thrown when its turn comes.
      result.catch(() => {});
      started.push(result);
      if (started.length >= limit) yield await (started.shift() as Promise<R>);
    }
    for (let result = started.shift(); result; result = started.shift()) yield await result;
  } finally {
    await Promise.allSettled(started);
  }
}

/** Gives a function that runs work in the order given, at most `limit` at a time. */
export function limited(limit: number): <T>(work: () => Promise<T>) => Promise<T> {
  const waiting: (() => void)[] = [];
  let running = 0;
  return async (work) => {
    if (running < limit) running++;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else running--;
    }
  };
}
