import { interceptChanges } from "../../src/osd/intercept.js";

export class InjectedFailure extends Error {}

/** The devices, with change number `at` failing; with `staysDown`, all later ones too. `count` says how many were tried. */
export function failing(osds, at, { staysDown }) {
  const state = { count: 0 };
  state.osds = osds.map((osd) =>
    interceptChanges(osd, async (_, apply) => {
      const number = state.count++;
      if (staysDown ? number >= at : number === at) throw new InjectedFailure();
      await apply();
    }),
  );
  return state;
}
