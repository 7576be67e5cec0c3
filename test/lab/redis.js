/** A real Redis with a password, which keeps nothing across a restart. */
import { execa } from 'execa';
import { Redis } from 'ioredis';
import { programOnPath } from './binaries.js';
import { accepts, freePort, ignore } from './sockets.js';
import { until } from './until.js';

export async function startRedis() {
  const endpoint = { host: '127.0.0.1', port: await freePort() };
  const password = 'lab-redis-password';
  const settings = ['--bind', endpoint.host, '--port', `${endpoint.port}`, '--requirepass', password, '--save', ''];
  let child;
  async function kill() {
    child?.kill('SIGKILL');
    await child;
  }
  async function restart() {
    await kill();
    child = execa(programOnPath('redis-server'), settings, { reject: false, stdio: 'ignore' });
    await until(() => accepts(endpoint), { what: 'Redis to listen' });
  }
  async function call(...command) {
    const client = new Redis({ ...endpoint, password }).on('error', ignore);
    return client.call(...command).finally(() => client.disconnect());
  }
  await restart();
  return { url: `redis://:${password}@${endpoint.host}:${endpoint.port}`, password, call, kill, restart, close: kill };
}
