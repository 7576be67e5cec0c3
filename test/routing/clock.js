/** Preloaded into a supervisor and its gateway: on SIGUSR2 its clock jumps to the moment in EXITPOOL_LAB_JUMP_TO, and runs on. */
const realNow = Date.now;
let offset = 0;
Date.now = () => realNow() + offset;
process.on('SIGUSR2', () => (offset = Number(process.env.EXITPOOL_LAB_JUMP_TO) - realNow()));
