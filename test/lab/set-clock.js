/** Preloaded into a cluster, whose time of day is then ahead by the milliseconds in the file EXITPOOL_LAB_CLOCK. SIGUSR2 reads it again. */
import { readFileSync } from 'node:fs';

const realNow = Date.now;
const read = () => Number(readFileSync(process.env.EXITPOOL_LAB_CLOCK, 'utf8'));
let offset = read();
Date.now = () => realNow() + offset;
process.on('SIGUSR2', () => (offset = read()));
