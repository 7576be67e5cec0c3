/** `FUZZ_SEED=7 FUZZ_SCALE=50 npm run test:slow -- fuzz` tries other input, and fifty times as much. */
export const SEED = Number(process.env.FUZZ_SEED ?? 1);
export const SCALE = Number(process.env.FUZZ_SCALE ?? 1);
