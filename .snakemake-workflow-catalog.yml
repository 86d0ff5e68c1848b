usage:
  mandatory-flags:
    desc: No flag is needed beyond the number of cores and the way to deploy software.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
