import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { desk } from "../support/desk.js";

describe.skipIf(spawnSync("script", ["--version"]).status !== 0)("like messages", () => {
  const onTerminal = (line) => `script -qec '${line}' /dev/null </dev/null`;
  const linesOf = ({ said }, pattern) => said.match(pattern)?.length ?? 0;

  test.each([
    ["exofs extract --force --to out v/osd[123]", /inferred: \//g],
    ["exofs ls -R v/osd[123]", /inferred: \//g],
    ["exofs replace --force --with new v/osd[123]", /its metadata is a guess: /g],
  ])("of %s fold on a terminal only", (line, pattern) => {
    const fresh = (command) => desk({ v: "raid5-4" }).type(command);
    const all = linesOf(fresh(line), pattern);
    const folded = fresh(onTerminal(line));
    expect([linesOf(folded, pattern), linesOf(fresh(onTerminal(`${line} -v`)), pattern)]).toEqual([5, all]);
    expect(folded.said).toMatch(new RegExp(`and ${all - 5} more .*; -v shows all`));
  });

  test("of the check fold before the verdict", () => {
    const { type } = desk({ v: "single" });
    type("truncate -s 0 v/osd0/dfiles/02/*.10002");
    const all = linesOf(type("exofs-fsck -n v/osd0"), /\[orphan\]/g);
    const folded = type(onTerminal("exofs-fsck -n v/osd0"));
    expect(folded.said).toMatch(
      new RegExp(`and ${all - 5} more \\[orphan\\]; -v shows all.*problems found`, "s"),
    );
    expect(linesOf(type(onTerminal("exofs-fsck -nv v/osd0")), /\[orphan\]/g)).toBe(all);
  });
});
