/** This folder is the page on the admin port. It runs in a browser, and knows the supervisor only through the API. */
import { render } from 'preact';
import { App } from './app.tsx';

render(<App />, document.getElementById('app')!);
