/** A real Redis with a password, which keeps nothing across a restart. */
import { Redis } from 'ioredis';
import { programOnPath } from './binaries.js';
import { freePort, ignore } from './sockets.js';
import { startServer } from './processes.js';

export async function startRedis() {
  const endpoint = { host: '127.0.0.1', port: await freePort() };
  const password = 'lab-redis-password';
  const settings = ['--bind', endpoint.host, '--port', `${endpoint.port}`, '--requirepass', password, '--save', ''];
  const { kill, restart, signal } = await startServer('Redis', endpoint, programOnPath('redis-server'), settings);
  async function call(...command) {
    const client = new Redis({ ...endpoint, password }).on('error', ignore);
    return client.call(...command).finally(() => client.disconnect());
  }
  const url = `redis://:${password}@${endpoint.host}:${endpoint.port}`;
  const [freeze, thaw] = [() => signal('SIGSTOP'), () => signal('SIGCONT')];
  return { url, password, call, kill, restart, freeze, thaw, close: kill };
}
