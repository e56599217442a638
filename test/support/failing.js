import { interceptChanges } from "../../src/osd/intercept.js";

export class InjectedFailure extends Error {}

/** The devices, with change number `at` failing; with `cut`, all later ones too. `count` says how many were tried. */
export function failing(osds, at, { cut }) {
  const state = { count: 0 };
  state.osds = osds.map((osd) =>
    interceptChanges(osd, async (_, apply) => {
      const number = state.count++;
      if (cut ? number >= at : number === at) throw new InjectedFailure();
      await apply();
    }),
  );
  return state;
}
