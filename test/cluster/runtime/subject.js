/** The process that the runtime suite keeps running. It does what its config says, and notes each start beside it. */
import { appendFileSync, readFileSync } from 'node:fs';

const configFile = process.argv[2];
const { says = 'hello', exitsWith, stubborn } = JSON.parse(readFileSync(configFile, 'utf8'));

process.on('SIGTERM', () => stubborn || process.exit(0));
console.error(says);
appendFileSync(`${configFile}.starts`, `${says}\n`);
if (exitsWith === undefined) setInterval(() => {}, 60_000);
else process.exitCode = exitsWith;
