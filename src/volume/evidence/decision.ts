/** What a verdict rests on. `-p` acts on facts alone. */
export type Basis = "fact" | "guess";

/** One row of a decision table. exofs-fsck(8) lists the same rows. */
export interface Rule<Facts, Hints, Verdict> {
  when(facts: Facts, hints: Hints): boolean;
  verdict: Verdict;
  basis: Basis;
  reason: string;
}

export type Decision<Verdict> = Omit<Rule<never, never, Verdict>, "when">;

/** A row whose condition does not get to see the hints. */
export const fact = <Facts, Verdict extends string>(
  when: (facts: Facts) => boolean,
  verdict: Verdict,
  reason: string,
) => ({ when, verdict, basis: "fact", reason }) as const;

export const guess = <Facts, Hints, Verdict extends string>(
  when: (facts: Facts, hints: Hints) => boolean,
  verdict: Verdict,
  reason: string,
) => ({ when, verdict, basis: "guess", reason }) as const;

/** The first row whose condition holds. The table must end in one that always does. */
export const decide = <Facts, Hints, Verdict>(
  table: readonly Rule<Facts, Hints, Verdict>[],
  facts: Facts,
  hints: Hints,
) => table.find(({ when }) => when(facts, hints)) as Decision<Verdict>;
