import { createServer } from 'node:http';
import { once } from 'node:events';
import { expect } from 'vitest';
import { request } from '../../lab/index.js';

/** Fails unless the API answers with a success. */
export async function ask(replica, method, path, body) {
  const answer = await replica.api(method, path, body);
  expect(answer.status, JSON.stringify(answer.body)).toBeLessThan(300);
  return answer.body;
}

export const statusOf = (replica) => ask(replica, 'GET', '/api/status');
export const userNames = async (replica) => (await ask(replica, 'GET', '/api/users')).map(({ name }) => name);
export const ruleNames = async (replica) =>
  (await ask(replica, 'GET', '/api/load-balancer/rules')).rules.map(({ name }) => name);
export const bannedNames = async (replica) => (await statusOf(replica)).bans.map(({ name }) => name);
export const tokenOf = async (replica, name) =>
  /\/sub\/([\w-]+)/.exec(JSON.stringify(await ask(replica, 'GET', `/api/users/${name}/link`)))[1];
export const addUser = (replica, name) => ask(replica, 'POST', '/api/users', { name, password: `${name}-password` });
export const addRule = (replica, name) =>
  ask(replica, 'POST', '/api/load-balancer/rules', {
    name,
    condition: { domain: `${name}.example` },
    action: 'reject',
  });

/** Waits until `read` gives `wanted` on every replica. */
export async function allGive(replicas, read, wanted) {
  for (const replica of replicas)
    await replica.until(async () => (expect(await read(replica)).toEqual(wanted), true), {
      what: `${replica.name} to give ${JSON.stringify(wanted)}`,
    });
}

export function passes(lab, { socks }, user, password = `${user}-password`) {
  return request({ ...socks, user, password }, lab.origin.url('/generate_204')).then(
    ({ status }) => status === 204,
    () => false,
  );
}

/** An HTTP server that closes with the lab. `requests` has the body of each. */
export async function startServer(lab, answer) {
  const requests = [];
  const server = createServer(async (asked, response) => {
    requests.push(Buffer.concat(await asked.toArray()).toString());
    answer(response, requests.length);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  lab.own({ close: async () => server.close().closeAllConnections() });
  return { url: `http://127.0.0.1:${server.address().port}/`, requests };
}

export async function userOf(replica, name) {
  return (await ask(replica, 'GET', '/api/users')).find((each) => each.name === name);
}
