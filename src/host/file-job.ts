/** System calls on many files, which either thread may make. Input and output are copied between the threads. */
export interface FileJob<Input, Output> {
  /** The helper thread looks the job up by this name: see `src/threads/helper.ts`. */
  name: string;
  run(input: Input): Output;
}
