/** Restarts under traffic whose every byte is known. The benchmark runs it at full size. */
import { randomBytes } from 'node:crypto';
import { tunnel, until } from '../../lab/index.js';

export const USER = { name: 'ann', password: 'secret' };

const PIECE = 16 * 1024;

/**
 * The cluster must have USER. Through each restart go new connections, and a download that began just before it.
 * All the downloads end after the last restart.
 */
export async function restartUnderLoad(lab, cluster, { restarts, perSecond, between = () => {} }) {
  const proxies = ['socks', 'http'].map((type) => ({ ...cluster[type], user: USER.name, password: USER.password }));
  const outcome = { connections: 0, failures: [], cut: [], movedBytes: 0, answers: [], restartMs: [] };

  /** Sends a piece at each `more()`, and `end()` throws unless all came back. */
  async function echo() {
    const number = outcome.connections++;
    const socket = await tunnel(proxies[number % 2], { ...lab.origin.echo, host: `site-${number % 50}.test` });
    const [sent, received] = [[], []];
    socket.on('data', (chunk) => received.push(chunk)).resume();
    const isBack = () => Buffer.concat(received).equals(Buffer.concat(sent));
    return {
      more: () => sent.push(randomBytes(PIECE)) && socket.write(sent.at(-1)),
      async end() {
        const length = (chunks) => chunks.reduce((sum, chunk) => sum + chunk.length, 0);
        await until(() => length(received) >= length(sent) || socket.destroyed || socket.readableEnded, { everyMs: 5 });
        if (!isBack()) throw new Error(`${length(received)} of ${length(sent)} bytes came back`);
        outcome.movedBytes += 2 * length(sent);
        socket.destroy();
      },
    };
  }
  async function visit() {
    const connection = await echo();
    connection.more();
    await connection.end();
  }

  const [visits, downloads] = [[], []];
  const timers = [
    setInterval(() => visits.push(visit().catch(({ message }) => outcome.failures.push(message))), 1000 / perSecond),
    setInterval(() => downloads.forEach((each) => each.more()), 100),
  ];
  try {
    for (let count = 0; count < restarts; count++) {
      downloads.push(await echo());
      downloads.at(-1).more();
      await between();
      const startedAt = performance.now();
      const { exitCode, stdout, stderr } = await cluster.cli('restart', '--json');
      if (exitCode !== 0) throw new Error(`${stderr}\n${await cluster.log()}`);
      outcome.restartMs.push(performance.now() - startedAt);
      outcome.answers.push(JSON.parse(stdout));
    }
  } finally {
    timers.forEach(clearInterval);
  }
  await Promise.all([
    ...visits,
    ...downloads.map((each) => each.end().catch(({ message }) => outcome.cut.push(message))),
  ]);
  const counted = async () => (await cluster.api('GET', '/api/users')).body[0].used_bytes;
  // If it never gets there, the figures say so.
  await until(async () => (await counted()) >= outcome.movedBytes, { timeoutMs: 15_000 }).catch(() => {});
  return { ...outcome, connections: visits.length, countedBytes: await counted() };
}
