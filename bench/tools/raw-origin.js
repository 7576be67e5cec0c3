// A site that costs little, in a process of its own: one port echoes, one echoes once and closes, one
// sends without end, and one answers each kilobyte that it gets with a byte. Prints them.
import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { serve } from '../../test/lab/sockets.js';

const BLOCK = randomBytes(1024 * 1024);

function flood(socket) {
  const send = (error) => error || socket.write(BLOCK, send);
  socket.once('data', () => send()).once('end', () => socket.destroy());
}

function acknowledge(socket) {
  let answered = 0;
  socket.on('data', () => {
    const due = Math.floor(socket.bytesRead / 1000) - answered;
    answered += due;
    socket.write(BLOCK.subarray(0, due));
  });
}

const echo = await serve(createServer({ noDelay: true }, (socket) => socket.on('data', (data) => socket.write(data))));
const echoOnce = (socket) => socket.once('data', (data) => socket.end(data));
// The lab's bought proxies send everything to this address.
const once = await serve(createServer(echoOnce), { host: '127.0.0.1' });
const bulk = await serve(createServer(flood));
const sink = await serve(createServer({ noDelay: true }, acknowledge));
console.log(JSON.stringify({ sink: sink.port, echo: echo.port, once: once.port, bulk: bulk.port }));
