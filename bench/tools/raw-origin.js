// A site that costs little, in a process of its own: one port echoes, one echoes once and closes, and one
// sends without end. Prints them.
import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { serve } from '../../test/lab/sockets.js';

const BLOCK = randomBytes(1024 * 1024);

function flood(socket) {
  const send = (error) => error || socket.write(BLOCK, send);
  socket.once('data', () => send()).once('end', () => socket.destroy());
}

const echo = await serve(createServer({ noDelay: true }, (socket) => socket.on('data', (data) => socket.write(data))));
const echoOnce = (socket) => socket.once('data', (data) => socket.end(data));
// The lab's bought proxies send everything to this address.
const once = await serve(createServer(echoOnce), { host: '127.0.0.1' });
const bulk = await serve(createServer(flood));
console.log(JSON.stringify({ echo: echo.port, once: once.port, bulk: bulk.port }));
