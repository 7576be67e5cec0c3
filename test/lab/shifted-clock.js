/** Preloaded into a supervisor, whose time of day then goes back a day at each SIGUSR2. */
const realNow = Date.now;
let shiftMs = 0;
Date.now = () => realNow() + shiftMs;
process.on('SIGUSR2', () => (shiftMs -= 86_400_000));
