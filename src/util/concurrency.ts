/** Enough commands in flight to hide the round trip to a target. */
export const IN_FLIGHT = 32;

/** `Promise.all`, except that a failure is reported only when no other work is still running. */
export async function settleAll<T>(work: readonly (Promise<T> | T)[]): Promise<T[]> {
  if (work.length === 1) return [await (work[0] as Promise<T>)];
  try {
    return await Promise.all(work);
  } catch {
    // Report the first failure in the list, so that the error does not depend on which device was quickest.
    const results = await Promise.allSettled(work);
    throw results.find((result) => result.status === "rejected")?.reason;
  }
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

/**
 * `forEachConcurrently` for items that come in batches. A batch starts without waiting for the previous one to end.
 * The weights of the running items add up to at most `limit`. An item that is heavier than that runs alone.
 */
export async function forEachInBatches<T>(
  batches: AsyncIterable<readonly T[]>,
  work: (item: T) => Promise<unknown>,
  limit: number,
  weightOf: (item: T) => number,
): Promise<void> {
  const failures: unknown[] = [];
  let load = 0;
  let wake = () => {};
  const untilOneEnds = () => new Promise<void>((resolve) => (wake = resolve));
  const run = async (item: T, weight: number) => {
    load += weight;
    try {
      await work(item);
    } catch (error) {
      failures.push(error);
    }
    load -= weight;
    wake();
  };
  try {
    for await (const batch of batches) {
      for (const item of batch) {
        const weight = Math.ceil(weightOf(item));
        while (load > 0 && load + weight > limit) await untilOneEnds();
        if (failures.length > 0) throw failures[0];
        void run(item, weight);
      }
    }
  } finally {
    while (load > 0) await untilOneEnds();
  }
  if (failures.length > 0) throw failures[0];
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
      // The slot passes straight to the next in line, so that a later caller cannot overtake it.
      const next = waiting.shift();
      if (next) next();
      else running--;
    }
  };
}
