// This folder is CommonJS, which starts faster.

// Left to itself Node exits with 1, by which fsck(8) understands that all is repaired.
const OPERATIONAL_ERROR = 8;

function describe(error) {
  try {
    return String((process.argv.includes("--debug") ? error?.stack : error?.message) ?? error);
  } catch {
    return "an unknown error";
  }
}

/** Runs the command in dist/. However it fails, also while it is loaded, the exit code says so. */
async function launch(name) {
  let isOver = false;
  const crash = (error) => {
    isOver = true;
    try {
      process.stderr.write(
        `${name}: ${describe(error)}\n  This is a bug or a broken installation. --debug shows where.\n`,
      );
    } finally {
      process.exit(OPERATIONAL_ERROR);
    }
  };
  process.on("uncaughtException", crash).on("unhandledRejection", crash);
  process.on("exit", () => isOver || crash("the command ended before its work was done"));
  try {
    await require(`../dist/${name}.cjs`).main(process.argv.slice(2));
    isOver = true;
  } catch (error) {
    crash(error);
  }
}

module.exports = { launch };
