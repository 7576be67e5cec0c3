import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

/** A loopback HTTP server that lasts for one test and records its requests. */
export async function webServer(handle) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    handle(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  const endpoint = { host: '127.0.0.1', port: server.address().port };
  return { url: `http://127.0.0.1:${endpoint.port}`, endpoint, requests, stop };
}
