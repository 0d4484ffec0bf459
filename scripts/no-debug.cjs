// Stands in for `debug` in the private copy of Babel, which must not answer to the program's DEBUG variable.
module.exports = () => Object.assign(() => {}, { enabled: false });
